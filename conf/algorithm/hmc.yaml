# Hamiltonian Monte Carlo with algorithm.params.leaps leapfrog steps, which has no bias at any λ
name: hmc
integrator: hmc
taming: none
gradient: exact

search:
  hparams:
    step_size: [1.0e-3, 3]
  params:
    leaps: [2, 50]
