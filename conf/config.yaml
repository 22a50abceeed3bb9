# The root of every run. Change any key on the command line:  tsghmc run problem=cvar λ=1e-3 chains=200
# Give several values with -m to sweep them:                  tsghmc run -m algorithm=tsghmc,tusla γ=0.5,1,2
# `tsghmc run --cfg job` prints the settings that a command would use.
#
# `auto` takes a value from the `presets` of the problem's file: first those for the chosen algorithm, then the
# `presets` of the algorithm's own file, then the problem's `all`, and last `fallback` below.

defaults:
  - _self_
  - problem: newsvendor   # what to minimise or sample: a file of conf/problem/
  - algorithm: tsghmc     # an integrator, a taming and a gradient: a file of conf/algorithm/
  - hparams: default      # λ, γ, β, r, m and the rest: a file of conf/hparams/
  - experiment: null      # a named sweep: a file of conf/experiment/

gradient: auto      # stochastic, exact, control_variate, svrg, or the path of your own estimator. auto: the algorithm's
task: auto          # optimize, or sample, which adds the sampling measures
seed: 0             # of the starts and the noise. Made-up data has its own problem.seed
chains: auto        # independent runs, over which every mean and interval is taken
iterations: auto    # steps of each chain
horizon: null       # a time T. If set, iterations = ⌊T/λ⌋, so that different step sizes run equally long
budget: null        # data-row gradients for each chain. If set, iterations = budget / rows a step
init: null          # null: the problem's random start. Or a number for all coordinates, or a list
records: null       # states kept after the start. null: 500, or 100,000 draws in all for task=sample
burn_in: 0.5        # the share of the records that the sampling measures skip
average: false      # true: the excess risk is that of the mean of the records after the burn-in, not of the last
precondition: none     # or diagonal, dense: a warm-up estimates a mass matrix, and the algorithm uses it
reference: null        # trusted draws, for moment_error: a table, a .json.zip of posteriordb, or a result folder
measures: all          # or error: only the one that jobs are ranked by, as in the trials of a leaderboard
minimum_seconds: null  # roughly what estimating u* may cost. null: as much as the run, or as a sweep's longest job

rmse:                   # the distance from a fine-step run on the same Brownian path
  enabled: auto         # on for the paper's six problems; off for Adam and under a schedule
  horizon: auto         # the time at which the runs are compared
  reference_step: auto  # λ_ref: the problem's, or a fifth of the smallest step size if that is less
  step_sizes: auto      # the ladder: the problem's, or in a sweep over λ the job's own step size
  shared_data: false    # true: a coarse step reuses the reference's latest data draw
  test_function: square # f of the weak error: square for |θ|², objective, or a Python file that defines f(theta)
  exact_horizon: auto   # true: each step size is rounded to divide the horizon. false: ⌊T/λ⌋ steps, as in the paper

figure:        # `tsghmc report` takes these too
  width: null  # in inches. A journal's column is about 3.3
  style: null  # the name or the file of a Matplotlib style
  title: null  # in place of each figure's own. An empty one leaves it out
  labels: {}   # words to show for a key or a value, as in figure.labels.tsghmc=Ours
  slopes: []   # reference slopes, to draw on log–log axes

ess: 2000               # for `solve`: the effective sample size that a posterior must reach
evidence: false         # for `solve`: true adds a posterior's log marginal likelihood
progress: true          # false shows no progress bar
report: true            # false skips the figures and report.html
threads: null           # null: every core that this process may use. The results do not depend on it
checkpoint_seconds: 30  # how often a long run saves its state for `tsghmc resume`
out: null               # the result folder. null: outputs/YYYY-MM-DD/HH-MM-SS

preconditioned:  # with `precondition`, these replace the problem's presets
  hparams: {step_size: 0.04, gamma: 1, r: 0.5, m: 1, taming_level: 1.0e+4}

fallback:
  task: optimize
  chains: 32
  iterations: 10000
  hparams:
    step_size: 0.01
    gamma: 1
    beta: 1.0e+10
    r: 0.5
    m: 0
    taming_level: null
    update: explicit
  rmse:
    enabled: false
    exact_horizon: true
    horizon: 10
    reference_step: 1.0e-4
    step_sizes: [5.0e-4, 6.95e-4, 9.65e-4, 1.34e-3, 1.86e-3, 2.59e-3, 3.6e-3, 5.0e-3]
