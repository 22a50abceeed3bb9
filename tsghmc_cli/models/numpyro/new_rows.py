"""New rows for a fitted model.

The model is run on the fit's rows and then the new ones. So what it works out from whole columns, such as the numbers
of its groups, stays as it was in the fit. If that changes all the same, the rows are refused.
"""

import collections
from collections.abc import Collection
from typing import Any

import jax
import numpy as np

from tsghmc_cli.messages import BadInput, listed
from tsghmc_cli.models.model import PYTHON
from tsghmc_cli.models.numpyro import families
from tsghmc_cli.models.numpyro.data import as_data
from tsghmc_cli.models.numpyro.function import ModelFunction
from tsghmc_cli.models.numpyro.predictive import Predictive
from tsghmc_cli.models.numpyro.running import Site
from tsghmc_cli.models.numpyro.sites import about_blanks

_MOST_CHANGE = 0.02  # in the log likelihood of one of the fit's rows


class NewRows:
    """`given` holds arguments by name, `reported` is any draw, and `source` names the rows in messages."""

    def __init__(self, model: ModelFunction, given: dict[str, Any], reported: np.ndarray, source: str) -> None:
        self.model = model
        self.reported = reported
        self.source = source
        self.given = given
        lengths = {name: len(each) for name, each in model.arguments.items() if isinstance(each, np.ndarray)}
        fitted = Predictive(model).once(lambda site: site["value"], reported)
        candidates = [
            *np.shape(fitted[model.sites.observed[-1]]),
            *(length for length, _ in collections.Counter(lengths.values()).most_common()),
        ]
        self.fitted_count = next((length for length in candidates if length in lengths.values()), 0)
        self.columns = [name for name, length in lengths.items() if length == self.fitted_count]
        self.absent = [name for name in self.columns if name not in given]
        self.count = self._count()

        arguments = self._arguments()
        grown = Predictive(model, arguments).once(lambda site: site["value"], reported)
        skipped = {
            name: tuple(old if old < new else 0 for old, new in zip(value.shape, grown[name].shape, strict=True))
            for name, value in fitted.items()
            if value.shape != grown[name].shape
        }
        if not skipped:
            raise BadInput(f"{source} adds no observation to the model, so there is nothing to predict.")
        self.target = [name for name in model.sites.observed if name in skipped][-1]  # of a table of predictions
        self.predictive = Predictive(model, arguments, skipped)
        self._refuse_if_it_changes_the_fit()
        self._refuse_if_fillers_matter()
        self._refuse_blanks()

    def has_target(self) -> bool:
        """Whether the new rows give the target's values too."""
        return not self._differ(lambda site: site["value"], self.absent, [self.target])

    def _count(self) -> int:
        counts = {name: len(np.atleast_1d(self.given[name])) for name in self.columns if name in self.given}
        if not counts:
            raise BadInput(f"{self.source} has none of the model's columns: {listed(self.columns) or 'it takes none'}.")
        if len(set(counts.values())) > 1:
            described = listed(f"{name} has {count:,}" for name, count in counts.items())
            raise BadInput(f"The columns of {self.source} differ in their number of rows: {described}.")
        return max(counts.values())

    def _others(self) -> dict[str, Any]:
        """The fit's arguments, with those given that are no columns. One that was the number of rows stays."""
        arguments = self.model.arguments
        given = {name: each for name, each in self.given.items() if name not in self.columns + self._sizes()}
        return arguments | as_data(given)

    def _sizes(self) -> list[str]:
        return [name for name, each in self.model.arguments.items() if type(each) is int and each == self.fitted_count]

    def _arguments(self, raised: Collection[str] = ()) -> dict[str, Any]:
        """An absent column takes the least of the fit's values. One that is `raised` takes the greatest."""
        joined: dict[str, Any] = dict.fromkeys(self._sizes(), self.fitted_count + self.count)
        for name in self.columns:
            old = np.asarray(self.model.arguments[name])
            if name in self.given:
                new = np.atleast_1d(self.given[name])
                if new.shape[1:] != old.shape[1:] or (new.dtype.kind in "OU") != (old.dtype.kind in "OU"):
                    kinds = [
                        f"{'text' if each.dtype.kind in 'OU' else 'numbers'} of shape {each.shape}"
                        for each in (new, old)
                    ]
                    raise BadInput(f"{self.source}: {name} holds {kinds[0]}, and in the fit it held {kinds[1]}.")
            else:
                usable = old[(old == old).reshape(len(old), -1).all(axis=1)]
                ordered = usable[np.argsort(usable.reshape(len(usable), -1)[:, 0])]
                new = np.repeat(ordered[-1:] if name in raised else ordered[:1], self.count, axis=0)
            joined[name] = np.concatenate([old, new])
        return self._others() | as_data(joined)

    def _refuse_if_it_changes_the_fit(self) -> None:
        def terms(site: Any) -> Any:
            return site["fn"].log_prob(site["value"])

        before = Predictive(self.model, self._others()).once(terms, self.reported)
        after = self.predictive.once(terms, self.reported)
        for name, old in before.items():
            if (abs(after[name][tuple(map(slice, old.shape))] - old) > _MOST_CHANGE).any():
                raise BadInput(
                    f"With the rows of {self.source}, the model treats the fit's own rows differently. {self._cause()}"
                )

    def _cause(self) -> str:
        for name in self.columns:
            old = self.model.arguments[name]
            if name in self.given and old.dtype.kind in "OU" and (new := set(self.given[name]) - set(old)):
                return f"The fit never saw {listed(sorted(map(str, new)))} in {name}. Remove those rows."
        return (
            "It works something out from a whole column, such as a mean. Do that beforehand, or give it as an argument."
        )

    def _refuse_if_fillers_matter(self) -> None:
        for name in self.absent:
            if self._differ(_parameters, [name], list(self.predictive.skipped)):
                raise BadInput(f"{self.source} lacks {name}, which the model needs.")

    def _refuse_blanks(self) -> None:
        """A model may impute them. If it does not, they reach a distribution."""
        blanks = about_blanks(self.given, PYTHON)
        if not blanks:
            return
        leaves = jax.tree.leaves(self.predictive.once(_parameters, self.reported))
        if any(np.isnan(leaf).any() for leaf in leaves):
            raise BadInput(f"{self.source}: {blanks}")

    def _differ(self, function: Any, filled: list[str], sites: list[str]) -> bool:
        """Whether what `function` gives for these sites depends on what fills these absent columns."""
        if not filled:
            return False
        first, second = (
            Predictive(self.model, self._arguments(raised)).once(function, self.reported) for raised in ([], filled)
        )
        pairs = zip(*(jax.tree.leaves([each[name] for name in sites]) for each in (first, second)), strict=True)
        return not all(np.allclose(a, b, rtol=1e-9, equal_nan=True) for a, b in pairs)


def _parameters(site: Site) -> list[Any]:
    return jax.tree.leaves(families.layers(site["fn"])[-1])
