"""Refuses new rows to which a PyMC model would give another meaning than it gave to the rows of its fit.

Each check works out a part of the model's graph twice, with different rows in its pm.Data.
"""

import contextlib
import functools
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import numpy as np
from pytensor.graph.traversal import ancestors, applys_between

from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.models.pymc.graphs import has_a_dtype, in_numpy, is_random, read_by

BY_HAND = "Write the new rows' model in PyMC, and call pm.sample_posterior_predictive on fit.to_arviz()."
HOLD_IN_DATA = "Hold every input that has a value for each row in a pm.Data, and give all of those."
_MISFITS = (ValueError, AssertionError, IndexError)  # what PyTensor raises when lengths differ


class RowChecks:
    """`old` has the fit's values of each pm.Data that now holds new rows, and `draw` a value of each free variable."""

    def __init__(self, origin: str, outputs: Sequence[Any], old: dict[Any, np.ndarray], draw: dict[Any, Any]) -> None:
        self.origin = origin
        self.outputs = outputs
        self.nodes = list(applys_between([], outputs))
        self.old = old
        self.draw = draw
        self._sources = functools.cache(lambda variable: set(ancestors([variable])))

    def refuse_an_index_from_the_end(self) -> None:
        """As when the model subtracts 1 from a code, and a new row's code is 0."""
        indexing = [node for node in self.nodes if "Subtensor" in type(node.op).__name__]
        indices = [
            each
            for node in indexing
            for each in node.inputs[1:]
            if _kind(each) == "i" and self._follows_the_rows(each, unless_from=self.draw)
        ]
        if not indices:
            return
        worked_out = in_numpy([], indices)
        with _holding(self.old):
            before = worked_out()
        for index, then, now in zip(indices, before, worked_out(), strict=True):
            if np.min(now, initial=0) < 0 <= np.min(then, initial=0):
                names = listed(each.name for each in self.old if each in self._sources(index))
                raise BadInput(
                    f"From {names}, the new rows get the index {np.min(now)}, which would count from the end. {BY_HAND}"
                )

    def refuse_rows_that_mix(self, latent_rows: Collection[Any]) -> None:
        """With the old rows and the new together, each must get what it gets alone.

        `latent_rows` are the free variables with an entry for each row, which cannot take both.
        """
        results = self._last_results(unless_from=latent_rows)
        if not results:
            return
        worked_out = functools.partial(in_numpy(list(self.draw), results), *self.draw.values())
        alone = worked_out()
        try:
            with _holding(self.old):
                before = worked_out()
            with self._holding_both():
                joined = worked_out()
        except _MISFITS:  # these inputs are not of rows, or the next check refuses them
            return
        for old, new, both in zip(before, alone, joined, strict=True):
            if new.shape == both.shape:  # it has no value for each of these rows, as a total has not
                continue
            first_rows = both[tuple(slice(size) for size in old.shape)]
            last_rows = both[tuple(slice(-size, None) for size in new.shape)]
            if not (_are_close(old, first_rows) and _are_close(new, last_rows)):
                raise BadInput(
                    f"{self.origin} works something out across its rows, as when it centres a column or takes a lag, "
                    "and that would change with the new rows. Work it out in NumPy, from the rows of the fit. If it "
                    "needs a parameter, set the data yourself and call pm.sample_posterior_predictive."
                )

    def refuse_a_fixed_number_of_rows(self, outputs_for_both: Callable[[], list[Any]]) -> None:
        """With as many new rows as old, an input that is in no pm.Data would fit them without an error."""
        try:
            with self._holding_both():
                in_numpy(list(self.draw), outputs_for_both(), 0)(*self.draw.values())
        except _MISFITS:
            raise BadInput(
                f"{self.origin} holds an input for each row of the fit, which the new rows would be paired with. "
                f"{HOLD_IN_DATA}"
            ) from None

    def _holding_both(self) -> contextlib.AbstractContextManager[None]:
        return _holding({data: np.concatenate([old, data.get_value()]) for data, old in self.old.items()})

    def _last_results(self, unless_from: Collection[Any]) -> list[Any]:
        """The furthest that the graph gets from the rows alone, such as the mean of an observed variable."""
        follows = functools.partial(self._follows_the_rows, unless_from=unless_from)
        further = [node for node in self.nodes if not follows(node.outputs[0])]
        candidates = dict.fromkeys([*self.outputs, *(each for node in further for each in node.inputs)])
        return [each for each in candidates if each.owner and _kind(each) and follows(each) and not self._is_size(each)]

    def _follows_the_rows(self, variable: Any, unless_from: Collection[Any]) -> bool:
        sources = self._sources(variable)
        return not sources.isdisjoint(self.old) and sources.isdisjoint(unless_from) and not any(map(is_random, sources))

    def _is_size(self, variable: Any) -> bool:
        return _kind(variable) != "f" and read_by([variable]).isdisjoint(self.old)


def _are_close(first: np.ndarray, second: np.ndarray) -> bool:
    return first.shape == second.shape and np.allclose(first, second, equal_nan=True)


def _kind(variable: Any) -> str:
    """NumPy's letter for a dense array's numbers, and nothing for any other variable."""
    return np.dtype(variable.type.dtype).kind if has_a_dtype(variable) else ""


@contextlib.contextmanager
def _holding(values: dict[Any, np.ndarray]) -> Iterator[None]:
    usual = {data: data.get_value() for data in values}
    try:
        for data, each in values.items():
            data.set_value(each)
        yield
    finally:
        for data, each in usual.items():
            data.set_value(each)
