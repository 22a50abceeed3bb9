# @package _global_
# The paper's excess risk and RMSE for the network on the concrete data
defaults:
  - override /problem: regression

problem:
  precision: single  # every verdict is the same as with double
chains: 90
records: 200

hydra:
  sweeper:
    params:
      algorithm: tsghmc,tusla

study:
  analysis: paper
  paper:
    name: regression
    chains: 30
    minimum: 0.0971  # the authors' estimate of u*. It only serves to show how much the levels depend on that
    claims:
      - {test: lower_rmse}
      - {test: faster}
      - {test: lower_risk}
      - {test: faster, level: 0.01}
      - {test: alone_reaches, level: 5.5e-3}
  variants:
    tSGHMC in the printed order: [algorithm=tsghmc, hparams.update=explicit, rmse.enabled=false]
