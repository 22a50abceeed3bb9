"""One gradient estimator a file. docs/extending.md describes what a file may define."""
