# The Nosé–Hoover thermostat, whose friction adapts to the gradient's noise
name: sgnht
integrator: thermostat
taming: none
gradient: stochastic

search:
  hparams:
    step_size: [1.0e-4, 3]
    gamma: [0.05, 20]
