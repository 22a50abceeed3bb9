# Tamed OBABO splitting (a reconstruction)
name: tobabo
integrator: obabo
taming: radius
gradient: exact
reconstruction: true  # rebuilt from a description, not from its authors' formulas

search:
  hparams:
    step_size: [1.0e-4, 3]
    gamma: [0.05, 20]
