# Two modes of unequal mass
#   0.3 N(−a, 1) + 0.7 N(a, 1) in the first coordinate, and N(0, 1) in any others
name: mixture
dim: 1
a: 3

presets:
  all:
    task: sample
    chains: 32
    iterations: 200000
    hparams: {step_size: 0.03, gamma: 1, beta: 1, r: 0.5, m: 1, taming_level: 1.0e+4, radius: 14, wall: 14}
  mala:
    hparams: {step_size: 1}
  hmc:
    iterations: 20000
    hparams: {step_size: 0.7}
  adam:
    task: optimize
    iterations: 5000
  solve:  # `tsghmc solve` takes `iterations` as its most
    chains: 16
    iterations: 200000
