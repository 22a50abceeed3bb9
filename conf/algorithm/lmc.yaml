# Langevin Monte Carlo with exact gradients, untamed
name: lmc
integrator: euler
taming: none
gradient: exact

search:
  hparams:
    step_size: [1.0e-6, 3]
