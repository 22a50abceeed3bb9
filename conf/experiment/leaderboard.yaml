# @package _global_
# Every algorithm at an equal budget, tuned alike and judged on fresh seeds. problem=NAME picks the field
defaults:
  - override /problem: risk_allocation

chains: 32
budget: 500000  # data-row gradients for each chain: an exact gradient pays for every row of the table
rmse:
  enabled: false

hydra:
  sweeper:
    params:
      algorithm: glob(*)

study:
  analysis: leaderboard
  trials: 32             # for each algorithm, from the `search` ranges in its file
  refinements: 4         # rounds of moves from its best trial
  shared_choices: true   # the search also chooses a schedule, averaging and an estimator
  skip_unsuitable: true  # an algorithm that cannot run here is left out, with the reason
  retest_seeds: 5        # the best of many noisy results flatters, so each winner runs again
  variants:              # only λ is tuned for these
    tsghmc_paper: [algorithm=tsghmc, hparams.taming_level=null]
