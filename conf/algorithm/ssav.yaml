# Splitting with a scalar auxiliary variable (a reconstruction)
name: ssav
integrator: ssav
taming: none
gradient: exact
reconstruction: true  # rebuilt from a description, not from its authors' formulas
