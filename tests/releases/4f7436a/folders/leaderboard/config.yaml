problem:
  name: cvar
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
  level: 0.95
  eta: 0.001
  power: 0.0
  values: losses
algorithm:
  name: sgld
  integrator: euler
  taming: none
  gradient: stochastic
  reconstruction: false
  params: {}
hparams:
  gamma: 1.0
  beta: 10000000000.0
  r: 0.5
  m: 0.001
  taming_level: null
  update: explicit
  schedule: constant
  radius: 20.0
  wall: 20.0
  ssav_alpha: 0.0
  ssav_c: 3.0
  epsilon: 0.1
gradient: stochastic
task: optimize
chains: 4
iterations: 200
horizon: null
init: null
burn_in: 0.5
rmse:
  enabled: false
  horizon: 10.0
  reference_step: 1.0e-05
  step_sizes: [0.0001, 0.000139, 0.000193, 0.000268, 0.000373, 0.000518, 0.00072, 0.001]
  shared_data: false
report: false
threads: null
checkpoint_seconds: 30.0
precondition: none
reference: null
minimum_seconds: null
studies:
  leaderboard:
    analysis: leaderboard
    variants:
      tsghmc_paper: [algorithm=tsghmc, hparams.taming_level=null]
    fields: {}
    trials: 2
    skip_unsuitable: true
    retest_seeds: 2
    paper: {}
    overridden:
      experiment: [leaderboard]
      problem: [cvar]
      algorithm: [sgld]
      chains: [4]
      budget: [200]
      records: [4]
      report: [false]
jobs:
- swept:
    trial: 0
    hparams.step_size: 0.005
    stage: round 1
  settings:
    hparams.step_size: 0.005
    seed: 0
    budget: null
    records: 200
    measures: error
  experiment: leaderboard
  whole:
    iterations: 200
    horizon: null
    budget: 200
    records: 4
    measures: all
- swept:
    trial: 1
    hparams.step_size: 0.0761
    stage: round 1
  settings:
    hparams.step_size: 0.0761
    seed: 0
    budget: null
    records: 200
    measures: error
  experiment: leaderboard
  whole:
    iterations: 200
    horizon: null
    budget: 200
    records: 4
    measures: all
- swept:
    trial: 1
    hparams.step_size: 0.0761
    stage: retest
    seed: 1
  settings:
    hparams.step_size: 0.0761
    seed: 1
    budget: 200
    records: 4
    measures: all
  experiment: leaderboard
- swept:
    trial: 1
    hparams.step_size: 0.0761
    stage: retest
    seed: 2
  settings:
    hparams.step_size: 0.0761
    seed: 2
    budget: 200
    records: 4
    measures: all
  experiment: leaderboard
