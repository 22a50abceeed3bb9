"""The chains that stand in for one of the paper's experiments, and sets of the paper's size drawn from them.

Each published number is a mean over a few chains. We run many more, which are the pool. Drawing sets of the paper's
size from the pool shows how far such a mean varies by chance.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsghmc_cli.report import joined
from tsghmc_cli.report.joined import Member
from tsghmc_cli.report.labels import algorithm_name

PAIR = ("tsghmc", "tusla")  # the algorithms that the paper compares
LEAST_MULTIPLE = 3  # of the paper's chains. A smaller pool has not seen the tails that a 99% range is about
TOO_SMALL = "pool too small to judge"  # the verdict on everything in such a pool
_SETS = 4000


@dataclass
class Means:
    """Means over chains, of a value at each record or at each step size."""

    pool: np.ndarray  # (data sets, values): over all the chains on each data set
    sets: np.ndarray  # (sets, values): over each set of the paper's size

    def at(self, place: int) -> "Means":
        """The means of one of the values."""
        return Means(self.pool[:, place], self.sets[:, place])

    def plus(self, shift: float) -> "Means":
        return Means(self.pool + shift, self.sets + shift)


class Pool:
    """The jobs of one of the paper's experiments."""

    def __init__(self, members: list[Member]) -> None:
        self.paper: dict[str, Any] = members[0].study.paper  # how the paper ran it, and what it claims
        self.name: str = self.paper["name"]
        self.claims: list[dict[str, Any]] = self.paper.get("claims", [])
        self.panels: list[str] = self.paper.get("panels", ["risk", "rmse"])  # of the paper's figure
        self.chains = min(member.settings["chains"] for member in members)
        self.too_small = self.chains < LEAST_MULTIPLE * self.paper["chains"]
        # Variants are further runs, which the paper does not have.
        self.variants = [member for member in joined.with_results(members) if "variant" in member.swept]
        self._runs = _on_finished_data_sets([member for member in members if "variant" not in member.swept])
        self._risks: dict[str, Means] = {}

    def runs(self, algorithm: str) -> list[Member]:
        """An algorithm's jobs, one for each data set."""
        return [member for member in self._runs if member.algorithm == algorithm]

    def first_runs(self) -> list[Member]:
        """The jobs of tSGHMC and TUSLA on the first data set, as far as there are any."""
        return [member for algorithm in PAIR for member in self.runs(algorithm)[:1]]

    def risk(self, algorithm: str) -> Means | None:
        """The excess risk at each record. It is kept, since it takes reading every job's paths."""
        runs = self.runs(algorithm)
        if not runs:
            return None
        if algorithm not in self._risks:
            self._risks[algorithm] = self._means([member.excess_risk_paths() for member in runs])
        return self._risks[algorithm]

    def rmse(self, algorithm: str) -> Means | None:
        """The RMSE at each step size of the ladder."""
        runs = self.runs(algorithm)
        if not runs or not all(member.has_ladder for member in runs):
            return None
        squares = self._means([member.arrays["squared_errors"].T for member in runs])
        return Means(np.sqrt(squares.pool), np.sqrt(squares.sets))

    def _means(self, by_data_set: list[np.ndarray]) -> Means:
        """From a (chains, values) array for each data set."""
        rng = np.random.default_rng(0)  # so that the sets are the same for every algorithm and measure
        sets_a_data_set = math.ceil(_SETS / len(by_data_set))
        set_means = []
        for values in by_data_set:
            picks = rng.integers(len(values), size=(sets_a_data_set, self.paper["chains"]))
            set_means.append(_means_of_picks(values, picks))
        pool_means = [values.mean(axis=0) for values in by_data_set]
        return Means(np.array(pool_means), np.concatenate(set_means))


def run_label(member: Member) -> str:
    """A variant's name, or else the algorithm's."""
    return str(member.swept.get("variant") or algorithm_name(member.algorithm))


def _on_finished_data_sets(members: list[Member]) -> list[Member]:
    """A data set counts once all its jobs are done, so that the algorithms stay paired."""
    kept = []
    for jobs in joined.grouped(members, lambda member: member.swept_without("algorithm")):
        if all(member.has_results for member in jobs):
            kept += jobs
    return kept


def _means_of_picks(values: np.ndarray, picks: np.ndarray) -> np.ndarray:
    """For each row of `picks`, the mean of those rows of `values`."""
    sets, set_size = picks.shape
    totals = np.zeros((sets, values.shape[1]))
    for chain_of_each_set in picks.T:  # values[picks] at once could take gigabytes
        totals += values[chain_of_each_set]
    return totals / set_size
