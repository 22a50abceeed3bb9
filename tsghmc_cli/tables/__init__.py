"""Reading users' tables as people save them. Start at `table.read_table`, which takes a `request` through these steps:

files           opens a text file, split by its `delimiter`, or a `workbook` as numbered `rows` of text
layout          judges from the first rows where the `header` is, and what the `columns` hold
selection       gives each column its role: as asked, by a guess, or as in `price_downloads`
decimal_marks   decides whether each column of numbers writes 1.5 or 1,5
values          turns the rows of the `body` into `contents`. pandas parses all `plain_lines`
long_tables     sets the series of a long table side by side
cleaning        deals with blank cells, and codes for them
dates           sorts the rows in time
categories      turns text into columns of 0 and 1, and a target's labels into ±1
features        puts numbers, categories and dates side by side. `frames` brings a DataFrame to this step

The outcome is told by a `reading`, which `new_rows` applies to another file. `cells` says what one cell's text means.
"""
