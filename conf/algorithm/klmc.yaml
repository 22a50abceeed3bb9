# Kinetic Langevin Monte Carlo with the exponential integrator, untamed
name: klmc
integrator: exponential
taming: none
gradient: exact

search:
  hparams:
    step_size: [1.0e-4, 3]
    gamma: [0.05, 20]
