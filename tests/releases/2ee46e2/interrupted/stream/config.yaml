problem:
  name: stream
  dim: 3
  noise: 1.0
  farthest: 1000.0
  batch_size: 1
algorithm:
  name: clipped_sghmc
  integrator: kinetic_euler
  taming: clip
  gradient: stochastic
  reconstruction: false
  params:
    clip: 100.0
hparams:
  step_size: 0.001
  gamma: 5.0
  beta: 10000000000.0
  r: 1.5
  m: 1.0
  taming_level: 1000000.0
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
minimum_seconds: null
ess: 2000
progress: true
average: false
