"""Finds the packages, so that a new folder needs no entry anywhere. pyproject.toml cannot, since conf/ lies outside."""

from setuptools import find_packages, setup

setup(packages=[*find_packages(include=["tsghmc_cli", "tsghmc_cli.*"]), "tsghmc_cli.conf"])
