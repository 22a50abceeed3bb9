"""Runs, sweeps, solutions and checks: each job is prepared from its settings, and carried out into a folder."""
