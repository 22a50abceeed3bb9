# A posterior over ReLU networks, which predicts a number with its error, or the chances of classes
#   u = minus the log posterior over the number of rows n, so `run` samples it at β = n
name: network
hidden: [32, 32]   # the units of each hidden layer
prior_scale: null  # the sd of every weight's normal prior. null: 1 for a number, and 0.5 for classes
temperature: 1.0   # for solve. Below 1 it sharpens the posterior
batch_size: 128    # rows a step, for run
precision: single  # of the gradient, or double. θ and u are in float64
data: null         # a CSV, TSV or xlsx file. null: the concrete data
target: null       # the column to predict. Text, or a column that `categorical` names, is taken for classes
columns: null    # names or numbers from 1, as in [A,B]. null: every number, category and date
missing: keep    # a blank input is information. Or refuse, or drop, which leaves out rows with a blank cell
decimal: auto    # point or comma, for a file in which 1.234 could mean either
sheet: null      # of a workbook. null: the first with numbers
dates: auto      # day_first or month_first, for a file in which 01/02/2024 could mean either
exclude: null    # columns to leave out, as in [id,note]
group: null      # the column that names each row's series, in a long table. null: it is looked for
missing_values: null  # codes that stand for a blank, as in [-99.99]. null: what looks like one is refused
categorical: null     # columns of numbers that stand for categories

presets:
  all:
    chains: 8
    iterations: 10000
    hparams: {step_size: 0.02, gamma: 2, r: 0.5, m: 0, taming_level: 1.0e+4, update: semi_implicit}
  sgld,lmc,mtula,theopoula,mala,adam,psgld:
    hparams: {step_size: 3.0e-3}
  tusla:  # its taming shortens the step
    hparams: {step_size: 5.0e-3}
  solve:  # `tsghmc solve` takes all of these steps
    chains: 8
    iterations: 20000
