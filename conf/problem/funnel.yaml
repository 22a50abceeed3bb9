# Neal's funnel, whose scale changes by a factor of thousands
#   v ~ N(0, 9), and each other coordinate ~ N(0, eᵛ)
name: funnel
dim: 10

presets:
  all:
    task: sample
    chains: 32
    iterations: 200000
    hparams: {step_size: 0.01, gamma: 1, beta: 1, r: 0.5, m: 0, taming_level: 1.0e+6}
  mala:
    hparams: {step_size: 0.05}
  hmc:
    iterations: 20000
    hparams: {step_size: 0.1}
  adam:
    task: optimize
    iterations: 5000
  solve:  # `tsghmc solve` takes `iterations` as its most
    chains: 16
    iterations: 200000
