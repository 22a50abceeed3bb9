# Langevin steps that are tamed and boosted coordinate by coordinate
name: theopoula
integrator: euler
taming: theopoula
gradient: stochastic
