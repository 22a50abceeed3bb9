problem:
  name: regression
  batch_size: 256
  data: mixes.csv
  columns: null
  missing: refuse
  decimal: auto
  sheet: null
  target: strength
  hidden: 3
  eta: 0.0
  power: 0.5
algorithm:
  name: tsghmc
  integrator: kinetic_euler
  taming: tsghmc
  gradient: stochastic
  reconstruction: false
hparams:
  step_size: 0.5
  gamma: 0.5
  beta: 10000000000.0
  r: 0.5
  m: 1.0e-10
  taming_level: null
  update: semi_implicit
  schedule: constant
  radius: null
  wall: null
  ssav_alpha: 0.0
  ssav_c: 3.0
  epsilon: 0.1
gradient: stochastic
task: optimize
seed: 0
chains: 8
iterations: 2000
horizon: null
budget: null
init: null
records: 500
burn_in: 0.5
rmse:
  enabled: true
  horizon: 10.0
  reference_step: 0.0001
  step_sizes: [0.0005, 0.000695, 0.000965, 0.00134, 0.00186, 0.00259, 0.0036, 0.005]
  shared_data: false
report: false
threads: null
checkpoint_seconds: 30.0
