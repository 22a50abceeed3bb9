# Langevin steps that are tamed and boosted coordinate by coordinate
name: theopoula
integrator: euler
taming: theopoula
gradient: stochastic

search:
  hparams:
    step_size: [1.0e-6, 3]
    epsilon: [1.0e-3, 1]
