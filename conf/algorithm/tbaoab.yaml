# BAOAB with tSGHMC's taming: our own pairing, with no published guarantee
name: tbaoab
integrator: baoab
taming: tsghmc
gradient: stochastic
