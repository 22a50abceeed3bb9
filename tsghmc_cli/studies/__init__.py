"""One module a use: run, sweep, reproduce, solve, check."""
