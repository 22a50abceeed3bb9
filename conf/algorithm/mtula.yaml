# Modified tamed unadjusted Langevin algorithm
name: mtula
integrator: euler
taming: mtula
gradient: exact
