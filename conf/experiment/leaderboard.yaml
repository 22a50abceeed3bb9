# @package _global_
# Every algorithm at an equal budget, tuned on one grid and judged on fresh seeds. problem=NAME picks the field
defaults:
  - override /problem: risk_allocation

chains: 32
budget: 2000000  # data-row gradients for each chain: an exact gradient pays for every row of the table
rmse:
  enabled: false

hydra:
  sweeper:
    params:
      algorithm: glob(*)
      hparams.step_size: 1e-5,3e-5,1e-4,3e-4,1e-3,3e-3,0.01,0.03,0.1,0.3,1,3,10

study:
  analysis: leaderboard
  skip_unsuitable: true  # an algorithm that cannot run here is left out, with the reason
  retest_seeds: 5        # the best of many noisy results flatters, so each winner runs again
