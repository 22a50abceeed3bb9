"""The recipe of `tsghmc solve` for each problem: a module with the problem's name and a function `solve`."""
