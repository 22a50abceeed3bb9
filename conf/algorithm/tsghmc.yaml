# Tamed stochastic gradient Hamiltonian Monte Carlo, the paper's method
name: tsghmc
integrator: kinetic_euler  # a file of tsghmc_cli/algorithms/integrators/, or the path of your own
taming: tsghmc             # a file of tsghmc_cli/algorithms/tamings/, or the path of your own
gradient: stochastic       # stochastic, exact or control_variate
