"""The arguments of a fit, with new rows after its own.

So whatever the model works out from whole columns, such as the names of its groups, takes in both.
"""

import collections
import itertools
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tsghmc_cli.messages import BadInput, listed, suggest
from tsghmc_cli.models.arguments import as_arrays, as_given
from tsghmc_cli.models.numpyro.function import ModelFunction
from tsghmc_cli.models.numpyro.runs import Seen


class RowArguments:
    """Which arguments have a value for each row. A model may observe several tables, which differ in length."""

    def __init__(self, model: ModelFunction, seen: dict[str, Seen]) -> None:
        self.model = model
        self.lengths = {name: len(each) for name, each in model.arguments.items() if _is_a_column(each)}
        observed = {length for name in model.sites.observed for length in seen[name].value.shape}
        usual = [length for length, _ in collections.Counter(self.lengths.values()).most_common(1)]
        firsts = {seen[name].value.shape[:1] for name in model.sites.observed}
        firsts |= {seen[name].terms.shape[:1] for name, each in model.sites.factors.items() if each.reads_data}
        self.counts = (
            {length for length in self.lengths.values() if (length,) in firsts}
            or observed & set(self.lengths.values())
            or set(usual)
        )
        self.columns = [name for name, length in self.lengths.items() if length in self.counts]

    def with_rows_repeated(self) -> Iterator[dict[str, Any]]:
        """One comes a third time, since a table that is given again as it was adds no rows."""
        again = {name: _taken(self.model.arguments[name], [0, *range(self.lengths[name])]) for name in self.columns}
        joining = Joining(self, again, "data")
        return (joining.arguments(sizes) for sizes in joining.choices_of_sizes())


class Joining:
    """`given` holds arguments by name, and `source` names them in messages."""

    def __init__(self, rows: RowArguments, given: dict[str, Any], source: str) -> None:
        self.model = model = rows.model
        self.source = source
        self.lengths = rows.lengths
        self.new = {name: self._like_the_old(name, given[name]) for name in rows.columns if name in given}
        for length in rows.counts:  # all of a table, given again as NumPyro's Predictive takes it, adds no rows
            table = [name for name in rows.columns if rows.lengths[name] == length]
            if all(name in self.new and _are_equal(self.new[name], model.arguments[name]) for name in table):
                self.new = {name: each for name, each in self.new.items() if name not in table}
        self.added: dict[int, int] = {}  # the number of new rows, by that of the old
        for name, column in self.new.items():
            if self.added.setdefault(rows.lengths[name], len(column)) != len(column):
                described = listed(f"{name} has {len(each):,}" for name, each in self.new.items())
                raise BadInput(
                    f"The columns of {source} differ in their number of rows: {described}. Give only the new rows."
                )
        if 0 in self.added.values():
            raise BadInput(f"{source} has no rows.")
        self.absent = [name for name in rows.columns if rows.lengths[name] in self.added and name not in given]
        others = {name: each for name, each in given.items() if name not in rows.columns}
        is_pandas = {name: hasattr(model.arguments.get(name), "iloc") for name in others}
        self.others = {
            name: (as_given if is_pandas[name] else as_arrays)({name: each})[name] for name, each in others.items()
        }

    def choices_of_sizes(self) -> Iterator[tuple[str, ...]]:
        """A whole number that equals the number of rows may be that number, or be so by chance."""
        sizes = [
            name
            for name, each in self.model.arguments.items()
            if type(each) is int and each in self.added and self.others.get(name, each) in (each, self.added[each])
        ]
        return (each for count in range(len(sizes) + 1) for each in itertools.combinations(sizes, count))

    def arguments(self, sizes: Collection[str], refilled: Collection[str] = ()) -> dict[str, Any]:
        """An absent column repeats one of its old values. One that is `refilled` takes another."""
        old = self.model.arguments
        added = {name: _filler(old[name], self.added[len(old[name])], name in refilled) for name in self.absent}
        columns = {name: _concatenated(old[name], each) for name, each in (added | self.new).items()}
        return old | self.others | columns | {name: old[name] + self.added[old[name]] for name in sizes}

    def begins_with_the_old_rows(self) -> bool:
        old = self.model.arguments
        starts = [
            _are_equal(_taken(each, range(min(len(each), len(old[name])))), old[name])
            for name, each in self.new.items()
        ]
        varies = any(np.ptp(np.unique(np.asarray(old[name]), return_inverse=True)[1]) for name in self.new)
        return bool(starts) and all(starts) and varies

    def unseen(self, name: str) -> list[Any]:
        """The values of a column that the fit never saw."""
        old, new = (np.asarray(each).ravel().tolist() for each in (self.model.arguments[name], self.new[name]))
        return sorted(set(new) - set(old), key=str)

    def _like_the_old(self, name: str, new: Any) -> Any:
        old = self.model.arguments[name]
        headings = self.model.headings.get(name)
        if headings and hasattr(new, "columns"):
            if missing := [each for each in headings if each not in new.columns]:
                others = [str(each) for each in new.columns if each not in headings]
                raise BadInput(f"{self.source}: {name} has no column {missing[0]}. {suggest(str(missing[0]), others)}")
            new = new[headings]
        array = np.atleast_1d(as_arrays({name: new})[name])
        kinds = [(_holds_text(each), np.shape(each)[1:]) for each in (array, old)]
        if kinds[0] != kinds[1]:
            now, then = (
                f"{'text' if _holds_text(each) else 'numbers'} of shape {np.shape(each)}" for each in (array, old)
            )
            raise BadInput(f"{self.source}: {name} holds {now}, and in the fit it held {then}.")
        return new if hasattr(old, "iloc") and hasattr(new, "iloc") else array


def _is_a_column(argument: Any) -> bool:
    if isinstance(argument, list):
        return len({np.shape(each) for each in argument if isinstance(each, list | tuple | np.ndarray | jax.Array)}) < 2
    return hasattr(argument, "__array__") and np.ndim(argument) > 0


def _are_equal(first: Any, second: Any) -> bool:
    first, second = np.asarray(first), np.asarray(second)
    return first.shape == second.shape and bool(((first == second) | ((first != first) & (second != second))).all())


def _holds_text(column: Any) -> bool:
    return any(isinstance(each, str) for each in np.asarray(column).ravel()[:100])


def _taken(column: Any, rows: Iterable[int]) -> Any:
    return column.iloc[list(rows)] if hasattr(column, "iloc") else np.asarray(column)[list(rows)]


def _filler(old: Any, count: int, is_other: bool) -> Any:
    """Rows of the least values, or of the greatest. If those are the same, the other is one more."""
    array = np.asarray(old)
    if array.dtype.kind not in "bif":
        return _taken(old, [0] * count)
    least, greatest = np.nanmin(array), np.nanmax(array)
    other = greatest if greatest > least else ~least if array.dtype == bool else least + 1
    return np.full((count, *array.shape[1:]), other if is_other else least)


def _concatenated(old: Any, new: Any) -> Any:
    if not hasattr(old, "iloc"):
        both = np.concatenate([np.asarray(old), np.asarray(new)])
        return both.tolist() if isinstance(old, list) else jnp.asarray(both) if isinstance(old, jax.Array) else both
    import pandas as pd

    if old.ndim == 2:
        new = pd.DataFrame(new, columns=old.columns)
        return pd.concat([_concatenated(old[name], new[name]) for name in old.columns], axis=1)
    if not isinstance(old.dtype, pd.CategoricalDtype):
        return pd.concat([old, pd.Series(new, name=old.name)], ignore_index=True)
    unseen = [each for each in pd.unique(np.asarray(new)) if each == each and each not in old.cat.categories]
    kind = old.cat.add_categories(unseen).dtype  # so that the old keep their codes
    return pd.Series([*old, *new], dtype=kind, name=old.name)
