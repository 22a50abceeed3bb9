# Penalised logistic regression: sample a posterior, on made-up data or your own
#   u = mean log(1 + exp(−y⟨x, θ⟩)) + (η/2)|θ|²
name: logistic
eta: null            # η. null: 1e-3 on made-up data, and 1/(rows × prior_std²) on your own
batch_size: 1        # rows a step

# Made-up data: θ_true ~ N(0, I), x ~ N(0, feature_variance·I), and y by the logistic distribution.
dim: 3
rows: 100
feature_variance: 1
seed: 0

# Your own data. θ then belongs to the standardised features.
data: null       # a CSV, TSV or xlsx file
target: null     # the column of labels: 0/1, ±1 or two words
positive: null   # the label that counts as +1. null: the larger number, or a word such as yes
prior_std: 10
intercept: true
columns: null    # names or numbers from 1, as in [A,B]. null: every number and category
missing: refuse  # or drop, which leaves out rows with a blank cell
decimal: auto    # point or comma, for a file in which 1.234 could mean either
sheet: null      # of a workbook. null: the first with numbers
dates: auto      # day_first or month_first, for a file in which 01/02/2024 could mean either
exclude: null    # columns to leave out, as in [id,note]
group: null      # the column that names each row's series, in a long table. null: it is looked for
missing_values: null  # codes that stand for a blank, as in [-99.99]. null: what looks like one is refused
categorical: null     # columns of numbers that stand for categories

presets:
  all:  # the paper gives no λ or length for a single run; those two are ours
    task: sample
    chains: 100
    iterations: 5000
    hparams: {step_size: 1.0e-3, gamma: 1, beta: 1, r: 0.5, m: 1.0e-3, radius: 150, wall: 2}
    rmse:
      enabled: true
      exact_horizon: false
      horizon: 5
      reference_step: 1.0e-4
      step_sizes: [5.0e-4, 7.0e-4, 1.0e-3, 1.4e-3, 1.9e-3, 2.7e-3, 3.7e-3, 5.0e-3]
  tusla:
    hparams: {r: 1}
  adam:
    task: optimize
    hparams: {step_size: 0.01}
  solve:  # `tsghmc solve` takes `iterations` as its most
    chains: 16
    iterations: 400000
