# The posterior of your own PyMC or bambi model: see docs/pymc.md
name: pymc
file: null        # defines model(…), which returns the model. Its arguments are filled by name
data: null        # a table, or a .json, .json.zip or .npz file of named arrays
params: {}        # further arguments: problem.params.scale=2
init: {}          # starting values for `solve`: problem.init.mu=3
batch_size: null  # it always takes all the rows
missing: refuse   # or drop, which leaves out a table's rows with a blank cell
decimal: auto     # point or comma, for a file in which 1.234 could mean either
sheet: null       # of a workbook. null: the first with numbers
dates: auto      # day_first or month_first, for a file in which 01/02/2024 could mean either
exclude: null    # columns to leave out, as in [id,note]
group: null      # the column that names each row's series, in a long table. null: it is looked for
missing_values: null  # codes that stand for a blank, as in [-99.99]. null: what looks like one is refused
columns: null     # the model's arguments choose them

presets:
  all:
    task: sample
    hparams: {beta: 1, taming_level: 1.0e+4}
  solve:  # `tsghmc solve` takes `iterations` as its most
    chains: 16
    iterations: 200000
