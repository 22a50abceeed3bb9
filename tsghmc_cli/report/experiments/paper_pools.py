"""The chains that stand in for one of the paper's experiments, and sets of the paper's size drawn from them."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsghmc_cli.report import joined
from tsghmc_cli.report.joined import Member

_SETS = 4000
LEAST_MULTIPLE = 3  # of the paper's chains. A smaller pool has not seen the tails that a 99% range is about


@dataclass
class Means:
    """Means over chains, by data set. `pool` is over all of them, and `sets` over each set of the paper's size."""

    pool: np.ndarray  # (data sets, values)
    sets: np.ndarray  # (sets, values)


class Pool:
    def __init__(self, members: list[Member]) -> None:
        self.paper: dict[str, Any] = members[0].study.paper
        self.name: str = self.paper["name"]
        self.finished = [member for member in members if member.arrays]
        self.variants = [member for member in self.finished if "variant" in member.swept]
        self.chains = min(member.settings["chains"] for member in members)
        self.too_small = self.chains < LEAST_MULTIPLE * self.paper["chains"]
        plain = [member for member in members if "variant" not in member.swept]
        # A data set counts once all its jobs are done, so that the algorithms stay paired.
        by_data = joined.grouped(plain, lambda member: member.without("algorithm"))
        self._runs = [member for group in by_data if all(each.arrays for each in group) for member in group]

    def runs(self, algorithm: str) -> list[Member]:
        return [member for member in self._runs if member.algorithm == algorithm]

    def _means(self, by_data: list[np.ndarray]) -> Means:
        """Each array is (chains, values). The sets are the same for every algorithm and measure."""
        rng, size, sets = np.random.default_rng(0), self.paper["chains"], []
        for values in by_data:
            picks = rng.integers(len(values), size=(-(-_SETS // len(by_data)), size))
            sets.append(sum(values[column] for column in picks.T) / size)
        return Means(np.array([values.mean(axis=0) for values in by_data]), np.concatenate(sets))

    @functools.cache  # noqa: B019  (a pool lives as long as one report)
    def risk(self, algorithm: str) -> Means | None:
        """The excess risk at each record."""
        runs = self.runs(algorithm)
        return self._means([member.paths() for member in runs]) if runs else None

    def rmse(self, algorithm: str) -> Means | None:
        """At each step size of the ladder."""
        runs = self.runs(algorithm)
        if not runs or not all("squared_errors" in member.arrays for member in runs):
            return None
        squares = self._means([member.arrays["squared_errors"].T for member in runs])
        return Means(np.sqrt(squares.pool), np.sqrt(squares.sets))
