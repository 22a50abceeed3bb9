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
chains: 4
iterations: 400
horizon: null
budget: null
init: null
records: 20
burn_in: 0.5
rmse:
  enabled: true
  horizon: 0.1
  reference_step: 0.0001
  step_sizes: [0.005, 0.01, 0.02]
  shared_data: false
report: false
threads: null
checkpoint_seconds: 30.0
