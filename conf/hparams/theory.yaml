# The theorem's choice γ = L = λ^(−1/4); everything else as in `default`
defaults:
  - default
  - _self_

gamma: ${power:${hparams.step_size},-0.25}
taming_level: null
