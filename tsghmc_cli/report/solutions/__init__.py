"""The picture of each problem that `solve` takes, in a module with the problem's name.

A module defines `CAPTION` and `draw(result, table)`, which returns a Matplotlib figure. `table` is answer.csv.
A problem without a module gets a page without a picture.
"""
