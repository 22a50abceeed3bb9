# Tamed stochastic exponential scheme (a reconstruction)
name: tse
integrator: exponential
taming: radius
gradient: exact
reconstruction: true  # rebuilt from a description, not from its authors' formulas
