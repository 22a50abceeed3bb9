# Stochastic gradient Hamiltonian Monte Carlo: tSGHMC without the taming
name: sghmc
integrator: kinetic_euler
taming: none
gradient: stochastic
