# Tamed OBABO splitting (a reconstruction)
name: tobabo
integrator: obabo
taming: radius
gradient: exact
reconstruction: true  # rebuilt from a description, not from its authors' formulas
