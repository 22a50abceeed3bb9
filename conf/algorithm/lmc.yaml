# Langevin Monte Carlo with exact gradients, untamed
name: lmc
integrator: euler
taming: none
gradient: exact
