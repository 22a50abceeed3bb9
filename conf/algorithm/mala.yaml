# The Metropolis-adjusted Langevin algorithm, which has no bias at any λ
name: mala
integrator: mala
taming: none
gradient: exact

search:
  hparams:
    step_size: [1.0e-6, 3]
