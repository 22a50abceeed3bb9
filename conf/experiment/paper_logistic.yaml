# @package _global_
# The paper's RMSE ladder for logistic regression, with features of variance 1
defaults:
  - override /problem: logistic

problem:
  feature_variance: 1
task: optimize  # the paper takes no sampling measure here
chains: 300
records: 10
rmse:
  shared_data: true  # as the authors do on this problem; without it the RMSE is 15 to 28% higher

hydra:
  sweeper:
    params:
      algorithm: tsghmc,tusla
      problem.seed: range(20)  # the paper's data set is one random draw, and the RMSE varies most with that

study:
  analysis: paper
  paper:
    name: logistic
    figure: logistic
    chains: 100
    panels: [rmse]
    claims:
      - {test: lower_rmse}
  variants:
    TUSLA at tSGHMC's r: [algorithm=tusla, r=0.5]
