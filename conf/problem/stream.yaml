# Regression on a stream with no exact gradient, a loss that grows fast, and starts near and far
#   u = E(y − ⟨x, θ⟩)⁴/4, where x is standard normal and y = Σx + σε
name: stream
dim: 10
noise: 1         # σ
farthest: 1000   # the chains start at eight distances from the minimum, from 1 to this
batch_size: 1    # fresh rows a step

presets:
  all:
    iterations: 100000
    hparams: {step_size: 1.0e-3, gamma: 5, r: 1.5, m: 1, taming_level: 1.0e+6}
