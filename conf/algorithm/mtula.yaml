# Modified tamed unadjusted Langevin algorithm
name: mtula
integrator: euler
taming: mtula
gradient: exact

search:
  hparams:
    step_size: [1.0e-6, 3]
    r: [0.25, 3]
