# @package _global_
# Tamed against untamed: which step sizes and starts make chains diverge, or never come back
defaults:
  - override /problem: quartic

chains: 32
horizon: 300
records: 60

hydra:
  sweeper:
    params:
      algorithm: sghmc,tsghmc,sgld,tusla,theopoula
      hparams.step_size: 0.003,0.01,0.03,0.1,0.3
      init: 1,3,10,30,100,1000

study:
  analysis: stability
  variants:  # the problem's preset tames mildly, for little bias
    tSGHMC at the paper's L = γ: [algorithm=tsghmc, hparams.taming_level=null]
