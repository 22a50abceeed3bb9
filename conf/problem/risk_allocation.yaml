# The long-only weights of least CVaR over several columns of losses
#   u = t + E(⟨softmax(ω), X⟩ − t)₊/(1 − q) + η|θ|^(2p+2)/(2p + 2),  θ = (t, ω)
name: risk_allocation
level: 0.95      # q, the confidence: the worst 5% make the tail
eta: 1.0e-3      # η
power: 1         # p. The paper calls it r too, but hparams.r never changes the objective
batch_size: 1    # rows a step

# Limits, for `tsghmc solve`. A weight is a share from 0 to 1: one number, or a list with one for each asset.
max_weight: null
min_weight: null
min_return: null  # the least mean return of a row, in the table's units

data: null       # a CSV, TSV or xlsx file. null: Building, Contents and Profits of the Danish fire claims
values: null     # losses, returns or prices. null: losses, unless the table looks otherwise
columns: null    # names or numbers from 1, as in [A,B]. null: every column of numbers
missing: refuse  # or drop, which leaves out rows with a blank cell
decimal: auto    # point or comma, for a file in which 1.234 could mean either
sheet: null      # of a workbook. null: the first with numbers
dates: auto      # day_first or month_first, for a file in which 01/02/2024 could mean either
exclude: null    # columns to leave out, as in [id,note]
group: null      # the column that names each row's series, in a long table. null: it is looked for
missing_values: null  # codes that stand for a blank, as in [-99.99]. null: what looks like one is refused

presets:
  all:
    chains: 100
    iterations: 10000
    hparams: {step_size: 0.05, gamma: 3, r: 1, m: 1.0e-3, radius: 9, wall: 45}
    rmse:
      enabled: true
      exact_horizon: false
      horizon: 10
      reference_step: 1.0e-5
      step_sizes: [5.0e-5, 6.95e-5, 9.65e-5, 1.34e-4, 1.86e-4, 2.59e-4, 3.6e-4, 5.0e-4]
  sgld,sghmc,clipped_sghmc,theopoula,adam:  # nothing shrinks their gradient noise, so they need a shorter step
    hparams: {step_size: 5.0e-3}
  solve:  # `tsghmc solve` adds no penalty unless you set one, and takes `iterations` as its most
    chains: 8
    iterations: 200000
    problem: {eta: 0}
