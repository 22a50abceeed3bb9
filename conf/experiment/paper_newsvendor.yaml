# @package _global_
# The paper's excess risk and RMSE on the newsvendor problem
defaults:
  - override /problem: newsvendor

chains: 900  # the pool. TUSLA's RMSE is heavy-tailed here: one far start can dominate it
records: 250

hydra:
  sweeper:
    params:
      algorithm: tsghmc,tusla

study:
  analysis: paper
  paper:              # how the paper ran it, and what it says of the outcome
    name: newsvendor  # its rows in conf/published.csv
    chains: 30
    claims:
      - {test: lower_rmse}
      - {test: faster}
  variants:  # further jobs, each with the overrides that make it
    TUSLA at tSGHMC's r: [algorithm=tusla, r=1.5]
    tSGHMC at L = 1000: [algorithm=tsghmc, hparams.taming_level=1000]
