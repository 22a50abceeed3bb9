"""A module for each use: run, sweep, solve, check and report."""
