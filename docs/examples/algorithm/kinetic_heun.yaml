# Heun's method for the kinetic Langevin equation
integrator: kinetic_heun.py
taming: none
gradient: exact
