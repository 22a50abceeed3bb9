# An ill-conditioned quadratic with a quartic ridge, and Gaussian gradient noise
#   u = ½⟨θ, Aθ⟩ + (η/4)⟨v, θ⟩⁴,  A = diag(1, ε, …, ε),  u* = 0
name: artificial
dim: 20
epsilon: 0.05    # ε
eta: 0.1         # η
direction: null  # v, which is scaled to length 1. null: a random one, from `seed`
seed: 0
batch_size: 1    # noise vectors averaged in a step

presets:
  all:
    chains: 30
    iterations: 100000
    hparams: {step_size: 1.0e-3, gamma: 1, r: 1.5, m: 0.05, radius: 10, wall: 110}
    rmse:
      enabled: true
      exact_horizon: false
      horizon: 10
      reference_step: 1.0e-5
      step_sizes: [1.0e-4, 1.39e-4, 1.93e-4, 2.68e-4, 3.73e-4, 5.18e-4, 7.2e-4, 1.0e-3]
  tusla,mtula:
    hparams: {r: 2}
  solve:  # `tsghmc solve` takes `iterations` as its most
    chains: 32
    iterations: 200000
