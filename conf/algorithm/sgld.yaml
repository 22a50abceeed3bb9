# Stochastic gradient Langevin dynamics, untamed
name: sgld
integrator: euler
taming: none
gradient: stochastic
