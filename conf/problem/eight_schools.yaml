# A real hierarchical posterior: the effects of coaching in eight schools (Rubin, 1981), non-centred
name: eight_schools

presets:
  all:
    task: sample
    chains: 32
    iterations: 200000
    hparams: {step_size: 0.02, gamma: 1, beta: 1, r: 0.5, m: 0, taming_level: 1.0e+6}
  tklmc:
    hparams: {step_size: 0.2, gamma: 16}
  mala:
    hparams: {step_size: 0.3}
  hmc:
    iterations: 20000
    hparams: {step_size: 0.3}
  adam:
    task: optimize
    iterations: 5000
  solve:  # `tsghmc solve` takes `iterations` as its most
    chains: 16
    iterations: 200000
