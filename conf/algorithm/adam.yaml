# Adam at rate λ: an optimiser, which does not sample
name: adam
integrator: adam
taming: none
gradient: stochastic

presets:
  rmse: {enabled: false}  # Adam approximates no differential equation

search:
  hparams:
    step_size: [1.0e-5, 1]
