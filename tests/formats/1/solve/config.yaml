problem:
  name: newsvendor
  batch_size: 1
  data: null
  columns: null
  missing: refuse
  decimal: auto
  sheet: null
  mean: [120.0, 80.0]
  std: [30.0, 10.0]
  holding: 0.05
  shortage: 0.1
  kappa: 0.0
  eta: 0.0
  ordering_cost: 0.0
algorithm:
  name: tsghmc
  integrator: kinetic_euler
  taming: tsghmc
  gradient: stochastic
  reconstruction: false
hparams:
  step_size: 0.05
  gamma: 1.0
  beta: 10000000000.0
  r: 1.5
  m: 0.041
  taming_level: null
  update: explicit
  schedule: constant
  radius: 7.0
  wall: 14.0
  ssav_alpha: 0.0
  ssav_c: 3.0
  epsilon: 0.1
gradient: stochastic
task: optimize
seed: 0
chains: 8
iterations: 200000
horizon: null
budget: null
init: null
records: 500
burn_in: 0.5
rmse:
  enabled: true
  horizon: 20.0
  reference_step: 0.0001
  step_sizes: [0.0005, 0.000695, 0.000965, 0.00134, 0.00186, 0.00259, 0.0036, 0.005]
  shared_data: false
report: false
threads: null
checkpoint_seconds: 30.0
