# Langevin dynamics with a tuned share of the velocity kept
integrator: heavy_ball.py
taming: none
gradient: exact

search:
  hparams:
    step_size: [1.0e-3, 3]
  params:
    keep: [0.3, 0.999]
