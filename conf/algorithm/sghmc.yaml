# Stochastic gradient Hamiltonian Monte Carlo: tSGHMC without the taming
name: sghmc
integrator: kinetic_euler
taming: none
gradient: stochastic

search:
  hparams:
    step_size: [1.0e-4, 3]
    gamma: [0.05, 20]
    update: [explicit, semi_implicit]
