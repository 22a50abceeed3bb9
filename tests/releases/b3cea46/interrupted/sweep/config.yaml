problem:
  name: newsvendor
  batch_size: 1
  data: null
  columns: null
  missing: refuse
  decimal: auto
  sheet: null
  mean: null
  std: null
  holding: 0.05
  shortage: 0.1
  kappa: 0.02
  eta: 0.001
  ordering_cost: null
algorithm:
  name: tsghmc
  integrator: kinetic_euler
  taming: tsghmc
  gradient: stochastic
  reconstruction: false
hparams:
  gamma: 1.0
  beta: 10.0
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
chains: 9
iterations: 200
horizon: null
budget: null
init: null
records: 4
burn_in: 0.5
rmse:
  enabled: true
  horizon: 0.1
  reference_step: 0.0001
  shared_data: false
report: false
threads: 1
checkpoint_seconds: 30.0
studies: {}
jobs:
- swept:
    hparams.step_size: 0.01
  settings:
    hparams.step_size: 0.01
    rmse.step_sizes: [0.01]
- swept:
    hparams.step_size: 0.02
  settings:
    hparams.step_size: 0.02
    rmse.step_sizes: [0.02]
