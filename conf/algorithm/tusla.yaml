# Tamed unadjusted stochastic Langevin algorithm, the paper's first-order rival
name: tusla
integrator: euler
taming: tusla
gradient: stochastic
