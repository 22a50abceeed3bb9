# @package _global_
# W₂ against λ under the theorem's γ = L = λ^(−1/4), beside its rate of ¼
defaults:
  - override /problem: quartic
  - override /hparams: theory

chains: 64
horizon: 4000  # a chain takes a time of about γ to forget its state, and γ is at most 14 here

hydra:
  sweeper:
    params:
      hparams.step_size: 3e-5,1e-4,3e-4,1e-3,3e-3,1e-2,3e-2

study:
  analysis: rate
