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
gradient: exact
task: sample
seed: 0
chains: 4
horizon: 20.0
budget: null
init: null
records: 40
burn_in: 0.5
rmse:
  enabled: false
  horizon: 10.0
  reference_step: 0.0001
  shared_data: false
report: false
threads: null
checkpoint_seconds: 30.0
precondition: none
reference: null
measures: all
minimum_seconds: null
ess: 2000
progress: true
average: false
studies: {}
jobs:
- swept:
    hparams.step_size: 0.02
  settings:
    hparams.step_size: 0.02
    iterations: 1000
    rmse.step_sizes: [0.02]
- swept:
    hparams.step_size: 0.04
  settings:
    hparams.step_size: 0.04
    iterations: 500
    rmse.step_sizes: [0.04]
- swept:
    hparams.step_size: 0.08
  settings:
    hparams.step_size: 0.08
    iterations: 250
    rmse.step_sizes: [0.08]
