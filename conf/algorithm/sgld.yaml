# Stochastic gradient Langevin dynamics, untamed
name: sgld
integrator: euler
taming: none
gradient: stochastic

search:
  hparams:
    step_size: [1.0e-6, 3]
