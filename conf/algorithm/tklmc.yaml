# Tamed kinetic Langevin Monte Carlo (a reconstruction)
name: tklmc
integrator: exponential
taming: tklmc
gradient: exact
reconstruction: true  # rebuilt from a description, not from its authors' formulas

search:
  hparams:
    step_size: [1.0e-4, 3]
    gamma: [0.05, 100]
