# Tamed stochastic gradient Hamiltonian Monte Carlo, the paper's method
name: tsghmc
integrator: kinetic_euler  # a file of tsghmc_cli/samplers/integrators/, or the path of your own
taming: tsghmc             # a file of tsghmc_cli/samplers/tamings/, or the path of your own
gradient: stochastic       # a file of tsghmc_cli/samplers/estimators/, or the path of your own

search:  # what a leaderboard tunes: [low, high], even in the logarithm, or a list of words
  hparams:
    step_size: [1.0e-4, 3]
    gamma: [0.05, 20]
    taming_level: [1, 1.0e+6, .inf]  # the limit is tried too, which is SGHMC
    update: [explicit, semi_implicit]
