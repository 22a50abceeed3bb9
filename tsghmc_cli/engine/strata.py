"""A target on a table, whose batches favour the rows that matter most.

The rows are split into groups. A batch takes equally many from each, and weights each group's gradient by its share of
the table. So the mean is the exact gradient still, and a model needs no weights of its own.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.compiled.points import Points, find_gradient
from tsghmc_cli.compiled.structs import aligned
from tsghmc_cli.engine.target import Batch, Inputs, Target

GROUPS = 8


@dataclass(frozen=True, eq=False)
class Strata:
    order: np.ndarray  # the rows' numbers, group after group
    edges: np.ndarray  # where each group begins in that order, and where the last one ends

    @classmethod
    def of(cls, influence: np.ndarray) -> "Strata":
        """The groups that leave the least noise, which is the sum over them of rows × squared influences."""
        rows = len(influence)
        order = np.argsort(-influence, kind="stable")
        candidates = np.unique(np.append(np.geomspace(1, rows, 200), np.linspace(0, rows, 50)).round().astype(int))
        sums = np.append(0.0, np.cumsum(influence[order] ** 2))[candidates]
        sizes = candidates - candidates[:, None]
        noise = np.where(sizes > 0, sizes * (sums - sums[:, None]), np.inf)  # of a group from one candidate to another

        # least[k] is the least noise of so many groups that end at candidate k.
        least = noise[0]
        last_starts = []
        for _ in range(min(GROUPS, len(candidates) - 1) - 1):
            totals = least[:, None] + noise
            last_starts.append(totals.argmin(axis=0))
            least = totals.min(axis=0)
        ends = [len(candidates) - 1]
        for starts in reversed(last_starts):
            ends.append(starts[ends[-1]])
        return cls(order, np.append(0, candidates[ends[::-1]]))

    def around(self, inner: Target, batch_size: int) -> "StratifiedTarget":
        groups = len(self.edges) - 1
        rows_a_group = -(-batch_size // groups)
        return StratifiedTarget(
            inner=dataclasses.replace(inner, batch=Batch.of_table(rows_a_group)),
            dim=inner.dim,
            gradient=gradient,
            objective=None,
            work=inner.work,
            inputs=Inputs(constants=self.edges.astype(float), table=self.order.astype(float)[:, None]),
            batch=Batch.of_table(groups * rows_a_group),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class StratifiedTarget(Target):
    inner: Target

    def bind(self, s: Points, exact: bool) -> None:
        """The inner block has a lane for each chain and group, so that one call serves them all."""
        super().bind(s, exact)
        groups = 1 if exact else len(self.inputs.constants) - 1
        s.inner = self.inner.block(np.zeros((groups * s.chains, s.dim)), exact)
        s.inner.uniforms = aligned(s.inner.uniform_rows, s.inner.lanes)

    def calls_python(self, exact: bool) -> bool:
        return self.inner.calls_python(exact)

    def raise_if_failed(self, s: Points) -> None:
        self.inner.raise_if_failed(s.inner)

    def fingerprint(self) -> None:
        return None


def gradient(s: Points) -> None:
    inner = s.inner
    edges = s.constants
    groups = inner.chains // s.chains
    for group in range(groups):
        size = edges[group + 1] - edges[group]
        for chain in range(s.chains):
            lane = group * s.chains + chain
            for i in range(s.dim):
                inner.theta[i, lane] = s.theta[i, chain]
            for b in range(inner.uniform_rows):
                place = int(edges[group]) + int(s.uniforms[group * inner.uniform_rows + b, chain] * size)
                inner.uniforms[b, lane] = (s.table[place, 0] + 0.5) / s.rows  # the uniform that picks this row
    find_gradient(inner)
    s.failed |= inner.failed
    for chain in range(s.chains):
        for i in range(s.dim):
            total = 0.0
            for group in range(groups):
                share = 1.0 if s.exact else (edges[group + 1] - edges[group]) / s.rows
                total += share * inner.gradient[i, group * s.chains + chain]
            s.gradient[i, chain] = total
