# Kinetic Langevin Monte Carlo with the exponential integrator, untamed
name: klmc
integrator: exponential
taming: none
gradient: exact
