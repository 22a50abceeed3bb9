# @package _global_
# The paper's excess risk and RMSE for the allocation of the Danish claims
defaults:
  - override /problem: risk_allocation

chains: 1000

hydra:
  sweeper:
    params:
      algorithm: tsghmc,tusla

study:
  analysis: paper
  paper:
    name: risk_allocation
    chains: 100
    claims:
      - {test: lower_rmse}
      - {test: alone_reaches, level: 0.03}
