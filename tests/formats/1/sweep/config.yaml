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
  gradient: stochastic
  reconstruction: false
hparams:
  gamma: 1.0
  beta: 10000000000.0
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
chains: 4
horizon: 1.0
budget: null
init: null
records: 5
burn_in: 0.5
rmse:
  enabled: true
  horizon: 0.1
  reference_step: 0.0001
  shared_data: false
report: false
threads: null
checkpoint_seconds: 30.0
studies: {}
jobs:
- swept:
    algorithm: tsghmc
    hparams.step_size: 0.01
  settings:
    algorithm.name: tsghmc
    algorithm.integrator: kinetic_euler
    algorithm.taming: tsghmc
    hparams.step_size: 0.01
    hparams.r: 1.5
    iterations: 100
    rmse.step_sizes: [0.01]
- swept:
    algorithm: tsghmc
    hparams.step_size: 0.02
  settings:
    algorithm.name: tsghmc
    algorithm.integrator: kinetic_euler
    algorithm.taming: tsghmc
    hparams.step_size: 0.02
    hparams.r: 1.5
    iterations: 50
    rmse.step_sizes: [0.02]
- swept:
    algorithm: tusla
    hparams.step_size: 0.01
  settings:
    algorithm.name: tusla
    algorithm.integrator: euler
    algorithm.taming: tusla
    hparams.step_size: 0.01
    hparams.r: 2.0
    iterations: 100
    rmse.step_sizes: [0.01]
- swept:
    algorithm: tusla
    hparams.step_size: 0.02
  settings:
    algorithm.name: tusla
    algorithm.integrator: euler
    algorithm.taming: tusla
    hparams.step_size: 0.02
    hparams.r: 2.0
    iterations: 50
    rmse.step_sizes: [0.02]
