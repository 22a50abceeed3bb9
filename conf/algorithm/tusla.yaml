# Tamed unadjusted stochastic Langevin algorithm, the paper's first-order rival
name: tusla
integrator: euler
taming: tusla
gradient: stochastic

search:
  hparams:
    step_size: [1.0e-6, 3]
    r: [0.25, 3]
