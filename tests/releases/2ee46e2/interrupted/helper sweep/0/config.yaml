problem:
  name: custom
  batch_size: 32
  data: null
  columns: null
  missing: refuse
  decimal: auto
  sheet: null
  missing_values: null
  exclude: null
  group: null
  dates: auto
  file: FILES/with_helper.py
  params:
    order: 2
  seed: 0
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
  beta: 10000000000.0
  r: 0.5
  m: 0.0
  taming_level: 100.0
  update: explicit
  schedule: constant
  radius: null
  wall: null
  ssav_alpha: 0.0
  ssav_c: 3.0
  epsilon: 0.1
gradient: stochastic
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
  horizon: 10.0
  reference_step: 0.0001
  step_sizes: [0.0005, 0.000695, 0.000965, 0.00134, 0.00186, 0.00259, 0.0036, 0.005]
  shared_data: false
report: false
threads: 1
checkpoint_seconds: 30.0
precondition: none
reference: null
measures: all
minimum_seconds: 1.0
ess: 2000
progress: true
average: false
