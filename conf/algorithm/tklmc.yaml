# Tamed kinetic Langevin Monte Carlo (a reconstruction)
name: tklmc
integrator: exponential
taming: tklmc
gradient: exact
reconstruction: true  # rebuilt from a description, not from its authors' formulas
