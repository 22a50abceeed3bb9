# @package _global_
# The paper's excess risk and RMSE for the CVaR of the Danish claims
defaults:
  - override /problem: cvar

chains: 304  # no verdict here is close

hydra:
  sweeper:
    params:
      algorithm: tsghmc,tusla

study:
  analysis: paper
  paper:
    name: cvar
    chains: 100
    claims:
      - {test: lower_rmse}
      - {test: lower_risk}
  variants:
    TUSLA at tSGHMC's r: [algorithm=tusla, r=0.5]
