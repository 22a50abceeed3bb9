# Tamed stochastic gradient Hamiltonian Monte Carlo, the paper's method
name: tsghmc
integrator: kinetic_euler  # a file of tsghmc_cli/samplers/integrators/, or the path of your own
taming: tsghmc             # a file of tsghmc_cli/samplers/tamings/, or the path of your own
gradient: stochastic       # a file of tsghmc_cli/samplers/estimators/, or the path of your own
