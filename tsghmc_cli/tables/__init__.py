"""Reading users' tables as people save them. Start at `table.read_table`, which calls the steps in this order:

files           opens a text file (`text_file`, `delimiter`) or a `workbook` as numbered `rows` of text
layout          judges from the first rows where the `header` is and what the `columns` hold
selection       picks the target and the features
decimal_marks   decides whether each of those writes 1.5 or 1,5
values          turns the rows of the `body` into numbers
cleaning        deals with blank cells, empty rows and a last row of sums
labels          turns a target of two labels into ±1

`cells` says what the text of one cell means, `dates` which way dates run, and `remarks` holds what the user is told.
"""
