"""The picture of each problem that `solve` takes, in a module with the problem's name.

A module defines `CAPTION` and `draw(result, table)`, which returns a Matplotlib figure. `table` is answer.csv.
`caption(result)` may stand in for `CAPTION`.
A module may also define `TITLE`, `more_pictures(result)`, and `for_people(result, table)`, which returns
the table as the page shows it.
A problem without a module gets a page without a picture.
"""
