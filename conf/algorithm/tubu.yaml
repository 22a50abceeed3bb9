# The UBU splitting with tSGHMC's taming: our own pairing
name: tubu
integrator: ubu
taming: tsghmc
gradient: stochastic

search:
  hparams:
    step_size: [1.0e-4, 3]
    gamma: [0.05, 20]
    taming_level: [1, 1.0e+6, .inf]
