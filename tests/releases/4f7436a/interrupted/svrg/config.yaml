problem:
  name: logistic
  batch_size: 1
  data: null
  columns: null
  missing: refuse
  decimal: auto
  sheet: null
  missing_values: null
  exclude: null
  group: null
  dates: auto
  target: null
  categorical: null
  dim: 3
  rows: 100
  feature_variance: 1.0
  eta: null
  seed: 0
  positive: null
  prior_std: 10.0
  intercept: true
algorithm:
  name: tsghmc
  integrator: kinetic_euler
  taming: tsghmc
  gradient: stochastic
  reconstruction: false
  params:
    anchor_every: 0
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
gradient: svrg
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
  enabled: false
  horizon: 5.0
  reference_step: 0.0001
  step_sizes: [0.0005, 0.0007, 0.001, 0.0014, 0.0019, 0.0027, 0.0037, 0.005]
  shared_data: false
report: false
threads: 1
checkpoint_seconds: 30.0
precondition: none
reference: null
measures: all
minimum_seconds: null
