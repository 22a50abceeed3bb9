problem:
  name: quartic
  dim: 2
  gradient_noise: 1.0
  batch_size: 1
algorithm:
  name: tobabo
  integrator: obabo
  taming: radius
  gradient: exact
  reconstruction: true
hparams:
  step_size: 0.01
  gamma: 1.0
  beta: 1.0
  r: 1.5
  m: 1.0
  taming_level: 10000.0
  update: explicit
  schedule: cosine
  radius: 5.0
  wall: 125.0
  ssav_alpha: 0.5
  ssav_c: 3.0
  epsilon: 0.1
gradient: exact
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
