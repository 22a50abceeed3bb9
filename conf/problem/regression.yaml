# A network with one hidden ReLU layer, on the concrete strength data or your own
#   u = mean squared error + η|θ|^(2p+2)/(2p + 2), with every column standardised
name: regression
hidden: 20       # units
eta: 1.0e-3      # η
power: 0.5       # p. The paper calls it r too, but hparams.r never changes the objective
batch_size: 256  # rows a step
precision: double  # or single: the gradient in float32, which is faster. θ and u stay in float64
held_out: 0      # for run: the share of the rows to leave out, and to rank by. solve makes its own split
data: null       # a CSV, TSV or xlsx file. null: the concrete data
target: null     # the column to predict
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
  all:
    chains: 30
    iterations: 20000
    # At λ = 0.5 the printed, explicit order ends at ten times the published risk. The authors' code moves θ by
    # the new velocity, so this preset does too.
    hparams: {step_size: 0.5, gamma: 0.5, r: 0.5, m: 1.0e-10, update: semi_implicit}
    rmse:
      enabled: true
      exact_horizon: false
      horizon: 10
      reference_step: 1.0e-4
      step_sizes: [5.0e-4, 6.95e-4, 9.65e-4, 1.34e-3, 1.86e-3, 2.59e-3, 3.6e-3, 5.0e-3]
  sgld,lmc,mtula,theopoula,sghmc,clipped_sghmc,klmc,tklmc,ssav:  # these are not stable at λ = 0.5
    hparams: {step_size: 0.03}
  adam,psgld:
    hparams: {step_size: 3.0e-3}
  solve:  # `tsghmc solve` adds no penalty unless you set one, and takes `iterations` as its most
    chains: 8
    iterations: 20000
    problem: {eta: 0}
