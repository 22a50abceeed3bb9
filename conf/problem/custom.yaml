# Your own model, from a Python file: see docs/models.md
name: custom
file: null       # defines dim, and gradient(theta, batch) or loss(theta, batch). Or module() and loss(module, batch)
params: {}       # the file finds this as the global `params`: problem.params.scale=2
batch_size: 32   # rows a step
seed: 0          # of the fixed draw that stands for the expectation, if the file has draw()
device: cpu      # where a PyTorch module runs, such as cuda
data: null       # a CSV, TSV or xlsx file whose rows make the batches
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
    chains: null  # 32, or for a module 8, and fewer past half a million weights
    hparams: {taming_level: 100}  # mild, since nothing is known about the size of θ
  solve:  # `tsghmc solve` takes `iterations` as its most
    chains: 32
    iterations: 200000
