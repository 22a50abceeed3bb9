# Leimkuhler and Matthews's integrator with clipped gradients
integrator: two_noises.py
taming: clipped.py
gradient: stochastic
presets:
  hparams: {taming_level: 20}
