"""Reading users' tables as people save them. Start at `table.read_table`, which takes a `request` through these steps:

files           opens a text file (`text_file`, `delimiter`) or a `workbook` as numbered `rows` of text
layout          judges from the first rows where the `header` is, what the `columns` hold, and any `second_table`
selection       gives each column its role: as asked, by `guesses`, or as in `price_downloads`
decimal_marks   decides whether each column of numbers writes 1.5 or 1,5
values          turns the rows of the `body` into `contents`
long_tables     sets the series of a long table side by side
cleaning        deals with blank cells, codes for them, and a last row of sums
ordering        sorts the rows by their `dates`
categories      turns text into columns of 0 and 1, and `labels` turns a target into ±1

The outcome is told by a `reading`, which `new_rows` applies to another file. `cells` says what the text of one cell
means, and `remarks` holds what the user is told.
"""
