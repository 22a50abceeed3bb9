problem:
  name: logistic
  batch_size: 1
  data: null
  columns: null
  missing: refuse
  decimal: auto
  sheet: null
  dim: 3
  rows: 100
  feature_variance: 1.0
  eta: null
  seed: 0
  target: null
  positive: null
  prior_std: 10.0
  intercept: true
algorithm:
  name: tsghmc
  integrator: kinetic_euler
  taming: tsghmc
  gradient: stochastic
  reconstruction: false
hparams:
  step_size: 0.001
  gamma: 1.0
  beta: 1.0
  r: 0.5
  m: 0.001
  taming_level: null
  update: explicit
  schedule: constant
  radius: 150.0
  wall: 2.0
  ssav_alpha: 0.0
  ssav_c: 3.0
  epsilon: 0.1
gradient: control_variate
task: optimize
seed: 0
chains: 9
iterations: 200
horizon: null
budget: null
init: null
records: 4
burn_in: 0.5
rmse:
  enabled: true
  horizon: 0.05
  reference_step: 0.001
  step_sizes: [0.004, 0.0073]
  shared_data: false
report: false
threads: 1
checkpoint_seconds: 30.0
