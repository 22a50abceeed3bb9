# How much of each product to order when demand is random; the gradient jumps
#   u = ½⟨θ, Aθ⟩ + Σ E[holding·(θ − X)₊ + shortage·(X − θ)₊] + (κ/4)|θ|⁴
name: newsvendor

# Each of these five takes one number, or a list with one for each product.
mean: null           # of normal demand. null: the paper's [-1, -0.5, 0, 0.5, 1]
std: null            # null: the paper's [1, 0.2, 0.2, 0.2, 0.2]
holding: 0.05        # the cost of a unit left over
shortage: 0.1        # the cost of a unit of unmet demand
ordering_cost: null  # quadratic: the diagonal of A. null: η plus the variance of demand

eta: 1.0e-3      # η
kappa: 0.02      # κ
batch_size: 1    # draws of demand a step
data: null       # a file with a column of past demand for each product, in place of mean and std
target: null     # the one column of demand. The others are then features, and θ is a rule for ordering
columns: null    # names or numbers from 1, as in [A,B]. null: every column of numbers
missing: refuse  # or drop, which leaves out rows with a blank cell
decimal: auto    # point or comma, for a file in which 1.234 could mean either
sheet: null      # of a workbook. null: the first with numbers
dates: auto      # day_first or month_first, for a file in which 01/02/2024 could mean either
exclude: null    # columns to leave out, as in [id,note]
group: null      # the column that names each row's series, in a long table. null: it is looked for
missing_values: null  # codes that stand for a blank, as in [-99.99]. null: what looks like one is refused
categorical: null     # columns of numbers that stand for categories

presets:
  all:
    chains: 30
    iterations: 5000
    hparams: {step_size: 0.05, gamma: 1, r: 1.5, m: 0.041, radius: 7, wall: 14}
    rmse:
      enabled: true
      exact_horizon: false
      horizon: 20
      reference_step: 1.0e-4
      step_sizes: [5.0e-4, 6.95e-4, 9.65e-4, 1.34e-3, 1.86e-3, 2.59e-3, 3.6e-3, 5.0e-3]
  tusla,mtula:
    hparams: {r: 2}
  adam:
    hparams: {step_size: 3.0e-3}
  solve:  # `tsghmc solve` adds no penalty unless you set one, and takes `iterations` as its most
    chains: 8
    iterations: 200000
    problem: {eta: 0, kappa: 0, ordering_cost: 0}
