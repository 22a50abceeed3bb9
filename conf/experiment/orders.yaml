# @package _global_
# The strong and the weak order of each algorithm, from runs at several step sizes on the same Brownian paths
defaults:
  - override /problem: quartic

gradient: exact  # gradient noise would limit every strong order to ½
chains: 40000    # a weak error of order 2 is small beside the spread of the chains
init: 1
hparams:
  beta: 16       # with less noise, fewer chains are enough

rmse:
  enabled: true
  horizon: 1
  step_sizes: [0.0125, 0.025, 0.05, 0.1]
  reference_step: 5.0e-4

# Only the ladder matters here, so the run itself is one step.
task: optimize
measures: error
iterations: 1

hydra:
  sweeper:
    params:
      algorithm: tsghmc,lmc,tbaoab,tubu

study:
  analysis: orders
