# SGLD with RMSprop's preconditioner. Its draws are biased
name: psgld
integrator: psgld
taming: none
gradient: stochastic

search:
  hparams:
    step_size: [1.0e-6, 1]
  params:
    damping: [1.0e-5, 10]
