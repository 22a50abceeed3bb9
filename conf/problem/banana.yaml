# A long, curved ridge
#   x ~ N(0, 100), y ~ N(bend·(x² − 100), 1)
name: banana
bend: 0.03

presets:
  all:
    task: sample
    chains: 32
    iterations: 200000
    hparams: {step_size: 0.02, gamma: 0.2, beta: 1, r: 0.5, m: 0, taming_level: 1.0e+6}
  mala:
    hparams: {step_size: 0.5}
  hmc:
    iterations: 20000
    hparams: {step_size: 0.5}
  adam:
    task: optimize
    iterations: 5000
  solve:  # `tsghmc solve` takes `iterations` as its most
    chains: 16
    iterations: 200000
