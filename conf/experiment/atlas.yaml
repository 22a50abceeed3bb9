# @package _global_
# The leaderboard on seven problems that differ in kind: where tSGHMC wins, and where it does not
chains: 16
ess: 10000  # of the references
rmse:
  enabled: false

hydra:
  sweeper:
    params:
      algorithm: glob(*)

study:
  analysis: atlas
  trials: 32
  refinements: 4
  shared_choices: true
  skip_unsuitable: true
  retest_seeds: 5
  variants:
    tsghmc_paper: [algorithm=tsghmc, hparams.taming_level=null]
  fields:  # each budget is in data-row gradients for each chain
    far start: [problem=quartic, problem.dim=5, problem.gradient_noise=1, init=100, budget=100000, records=1000]
    stream: [problem=stream, budget=100000]
    jumping gradient: [problem=cvar, budget=500000]
    tail allocation: [problem=risk_allocation, budget=500000]
    long table:
      - problem=logistic
      - problem.rows=20000
      - problem.dim=5
      - problem.batch_size=20
      - problem.eta=1e-6
      - β=20000
      - budget=4000000
      - records=1000
    network:
      - problem=regression
      - problem.held_out=0.2
      - problem.eta=0
      - problem.batch_size=64
      - chains=8
      - budget=1000000
      - records=100
    eight schools: [problem=eight_schools, budget=100000, records=1000]
