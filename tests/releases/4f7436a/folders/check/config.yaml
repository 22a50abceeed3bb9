problem:
  name: quartic
  dim: 1
  gradient_noise: 0.0
  batch_size: 1
algorithm:
  name: tsghmc
  integrator: kinetic_euler
  taming: tsghmc
  gradient: stochastic
  reconstruction: false
  params: {}
hparams:
  step_size: 0.01
  gamma: 1.0
  beta: 1.0
  r: 1.5
  m: 1.0
  taming_level: 10000.0
  update: explicit
  schedule: constant
  radius: 5.0
  wall: 125.0
  ssav_alpha: 0.5
  ssav_c: 3.0
  epsilon: 0.1
gradient: stochastic
task: sample
seed: 0
chains: 32
iterations: 200
horizon: null
budget: null
init: null
records: 200
burn_in: 0.5
rmse:
  enabled: false
  horizon: 10.0
  reference_step: 0.0001
  step_sizes: [0.0005, 0.000695, 0.000965, 0.00134, 0.00186, 0.00259, 0.0036, 0.005]
  shared_data: false
report: false
threads: null
checkpoint_seconds: 30.0
precondition: none
reference: null
measures: all
minimum_seconds: null
