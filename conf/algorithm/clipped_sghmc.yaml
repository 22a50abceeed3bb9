# SGHMC with its gradient clipped to a norm of algorithm.params.clip: what most people do in place of taming
name: clipped_sghmc
integrator: kinetic_euler
taming: clip
gradient: stochastic

search:
  hparams:
    step_size: [1.0e-4, 3]
    gamma: [0.05, 20]
    update: [explicit, semi_implicit]
  params:
    clip: [0.01, 1.0e+4, .inf]
