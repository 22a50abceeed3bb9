# @package _global_
# The paper's excess risk and RMSE on the artificial problem
defaults:
  - override /problem: artificial

chains: 96
records: 250

hydra:
  sweeper:
    params:
      algorithm: tsghmc,tusla
      problem.seed: range(3)  # the paper's direction v is one random draw

study:
  analysis: paper
  paper:
    name: artificial
    chains: 30
    claims:
      - {test: lower_rmse}
      - {test: faster}
  variants:
    TUSLA at tSGHMC's r: [algorithm=tusla, r=1.5]
