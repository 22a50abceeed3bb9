# @package _global_
# What the taming level L buys and costs: W₂ and excess risk, beside the chains lost from a far start
defaults:
  - override /problem: quartic

chains: 64
horizon: 10000
init: 100
rmse:
  enabled: false

hydra:
  sweeper:
    params:
      hparams.step_size: 0.002,0.01,0.05
      hparams.taming_level: 1,4,16,64,256,1e3,1e4,1e5,1e6,1e8,1e10,1e12

study:
  analysis: taming_bias
  variants:  # quartic is for sampling; the excess risk says more on a problem that is minimised
    minimising: [problem=newsvendor, horizon=2000]
