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
  eta: 0.0
  power: 0.0
  values: losses
algorithm:
  name: tsghmc
  integrator: kinetic_euler
  taming: tsghmc
  gradient: stochastic
  reconstruction: false
  params: {}
hparams:
  step_size: 0.005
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
  horizon: 10.0
  reference_step: 1.0e-05
  step_sizes: [0.0001, 0.000139, 0.000193, 0.000268, 0.000373, 0.000518, 0.00072, 0.001]
  shared_data: false
report: false
threads: null
checkpoint_seconds: 30.0
precondition: none
reference: null
measures: all
minimum_seconds: null
command: solve
studies: {}
jobs:
- swept:
    problem.level: 0.9
  settings:
    problem.level: 0.9
- swept:
    problem.level: 0.99
  settings:
    problem.level: 0.99
