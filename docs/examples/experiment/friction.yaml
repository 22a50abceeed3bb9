# @package _global_
# tSGHMC at three frictions, and again with a milder taming
defaults:
  - override /problem: newsvendor

chains: 64

hydra:
  sweeper:
    params:
      hparams.gamma: 0.5,1,2

study:
  variants:
    milder taming: [hparams.taming_level=1000]
