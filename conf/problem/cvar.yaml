# Value at risk and conditional value at risk of one column of losses
#   u = θ + E(X − θ)₊/(1 − q) + η|θ|^(2p+2)/(2p + 2)
name: cvar
level: 0.95      # q, the confidence: the worst 5% make the tail
eta: 1.0e-3      # η
power: 0         # p. The paper calls it r too, but hparams.r never changes the objective
batch_size: 1    # rows a step
data: null       # a CSV, TSV or xlsx file. null: Total of the Danish fire claims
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
    iterations: 2000
    hparams: {step_size: 5.0e-3, gamma: 1, r: 0.5, m: 1.0e-3, radius: 20, wall: 20}
    rmse:
      enabled: true
      exact_horizon: false
      horizon: 10
      reference_step: 1.0e-5
      step_sizes: [1.0e-4, 1.39e-4, 1.93e-4, 2.68e-4, 3.73e-4, 5.18e-4, 7.2e-4, 1.0e-3]
  tusla:
    hparams: {r: 1}
  adam,theopoula:
    hparams: {step_size: 0.03}
  solve:  # `tsghmc solve` adds no penalty unless you set one, and takes `iterations` as its most
    chains: 8
    iterations: 200000
    problem: {eta: 0}
