"""Langevin dynamics whose velocity keeps the share KEEP of itself at each step."""

velocity = True
KEEP = params.get("keep", 0.9)


def step(s):
    sd = ((1 - KEEP**2) / s.beta) ** 0.5
    for i in range(s.dim):
        pushed = s.velocity[i] - s.step_size * s.drift[i]
        s.velocity[i] = KEEP * pushed + sd * s.noise[i]
        s.theta[i] += s.step_size * (pushed + s.velocity[i]) / 2
