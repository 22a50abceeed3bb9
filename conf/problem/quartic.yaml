# A strongly convex distribution whose gradient grows as a cube
#   u = |θ|²/2 + |θ|⁴/4
name: quartic
dim: 1
gradient_noise: 0  # σ: the stochastic gradient is the exact one plus σ times a standard normal vector
batch_size: 1      # such vectors averaged in a step

presets:
  all:
    task: sample
    chains: 32
    iterations: 200000
    hparams:
      step_size: 0.01
      gamma: 1
      beta: 1
      r: 1.5
      m: 1
      taming_level: 1.0e+4  # the paper's L = γ would bias the distribution visibly
      radius: 5
      wall: 125
      ssav_alpha: 0.5
  tusla:
    hparams: {r: 1}
  mtula:
    hparams: {r: 2}
  mala:
    hparams: {step_size: 0.3}
  hmc:
    iterations: 20000
    hparams: {step_size: 0.3}
  adam:
    task: optimize
    iterations: 5000
  solve:  # `tsghmc solve` takes `iterations` as its most
    chains: 16
    iterations: 200000
