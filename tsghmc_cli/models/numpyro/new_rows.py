"""What new rows add to a fitted model: which entries are the fit's, which the rows observe, and which are free."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tsghmc_cli.messages import BadInput, listed, nearest, suggest
from tsghmc_cli.models.arguments import about_blanks
from tsghmc_cli.models.model import PYTHON, Arrays
from tsghmc_cli.models.numpyro import row_checks, runs
from tsghmc_cli.models.numpyro.data import as_data
from tsghmc_cli.models.numpyro.function import ModelFunction
from tsghmc_cli.models.numpyro.joining import Joining, RowArguments
from tsghmc_cli.models.numpyro.placement import Placement, Places, placed
from tsghmc_cli.models.numpyro.runs import Seen


class NewRows:
    """`given` holds arguments by name, and `available` has the names of all that the rows hold.

    `draw` is any draw of the latent sites, and `source` names the rows in messages.
    """

    def __init__(
        self,
        model: ModelFunction,
        given: dict[str, Any],
        available: list[str],
        asked: Sequence[str] | None,
        draw: Arrays,
        source: str,
    ) -> None:
        self.model = model
        self.source = source
        self.before = runs.look(model, model.arguments, draw)
        rows = RowArguments(model, self.before)
        self.unused = [name for name in available if name not in given]
        if not given:
            columns = listed(rows.columns) or "it takes none"
            raise BadInput(f"{source} has none of the model's columns: {columns}.{self._near_miss(rows.columns)}")
        without_none = {name: each for name, each in given.items() if each is not None or name not in rows.columns}
        self.joining = Joining(rows, without_none, source)
        if any(each.is_in_a_scan for each in self.before.values()) and self.joining.begins_with_the_old_rows():
            raise BadInput(
                f"{source} begins with the fit's own rows, and the model would run on through them a second time. "
                "Give only the rows that follow."
            )
        self._join(draw)
        self.is_new = {
            name: self._new_entries(name) for name, each in self.seen.items() if each.kind != "deterministic"
        }
        self.asked = self._checked(asked)
        self.is_unknown = self._unknown_entries()  # of observed sites and factors, for want of a column
        self.is_free = self._free_entries(asked)
        self._refuse_blanks()
        row_checks.refuse_indices_from_the_end(self.joining, self.arguments, self.draw, self.asked)
        row_checks.refuse_reordering(self.joining, self.arguments, self.draw, self.seen)
        row_checks.refuse_replaced_rows(self.joining, draw, self.before)
        self.warnings = [*self._about_new_groups(), *self._about_summaries(), *self._about_near_misses(given)]

    def new_part(self, name: str) -> tuple[slice, ...]:
        """Of a site's value. A site of groups, or one that has not grown, is shown whole."""
        old, new = self.before.get(name), self.seen[name]
        if old is None or old.value.ndim != new.value.ndim:
            return ()
        growth = list(zip(old.value.shape, new.value.shape, strict=True))
        of_rows = {(count, count + added) for count, added in self.joining.added.items()}
        for observed in self.model.sites.observed:
            of_rows |= set(zip(self.before[observed].value.shape, self.seen[observed].value.shape, strict=True))
        leading = new.value[tuple(map(slice, old.value.shape))]
        if new.kind != "observed" and not _are_nearly_equal(old.value, leading):
            return ()
        return tuple(slice(then if then < now and (then, now) in of_rows else 0, None) for then, now in growth)

    def _join(self, draw: Arrays) -> None:
        model, joining = self.model, self.joining
        failure: BadInput | None = None
        for sizes in joining.choices_of_sizes():
            self.sizes, self.arguments = sizes, as_data(joining.arguments(sizes))
            try:
                after = runs.look(model, self.arguments, {})
                places = self._places(draw, after)
            except BadInput as error:
                failure = error
                continue
            if places is not None:
                self.places = places
                latent = [name for name in self.before if self._keeps_its_old_entries(name, after)]
                self.draw = {
                    name: placed(self.before[name].value[None], places[name], after[name].value)[0] for name in latent
                }
                self.seen = runs.look(model, self.arguments, self.draw)
                return
            failure = BadInput(self._why_not_placed(after))
        assert failure
        raise failure

    def _keeps_its_old_entries(self, name: str, after: dict[str, Seen]) -> bool:
        """So do the fit's observations, if the model now runs on past them with obs=None."""
        old, new = self.before[name], after.get(name)
        if old.kind == "observed" and new and new.kind == "latent":
            return bool(self.joining.added) and new.value.size > old.value.size
        return old.kind == "latent"

    def _places(self, draw: Arrays, after: dict[str, Seen]) -> Places | None:
        """If a changed argument, such as a number of trials, changes the old rows too, they are compared under it."""
        model = self.model
        places = Placement(model, model.arguments, self.before, self.arguments, after).find()
        changed = {name: each for name, each in self.joining.others.items() if name not in self.sizes}
        if places is not None or not changed:
            return places
        arguments = model.arguments | as_data(changed)
        if any(
            each.value.shape != draw[name].shape
            for name, each in runs.look(model, arguments, {}).items()
            if name in draw
        ):
            return None
        return Placement(model, arguments, runs.look(model, arguments, draw), self.arguments, after).find()

    def _why_not_placed(self, after: dict[str, Seen]) -> str:
        for name, old in self.before.items():
            new = after.get(name, old)
            if (
                old.kind in ("latent", "observed")
                and old.value.shape[old.terms.ndim :] != new.value.shape[old.terms.ndim :]
            ):
                return (
                    f"The rows of {self.source} change the shape of {name} from {old.value.shape} to "
                    f"{new.value.shape}, and its distribution has no rule for further entries. Give it independent "
                    "entries, a MultivariateNormal or a GaussianRandomWalk, or leave out rows of new groups."
                )
        return (
            f"With the rows of {self.source}, the model treats the fit's own rows differently. It works something out "
            "from a whole column, such as a mean, or it reorders the rows. Do that before you give the data."
        )

    def _new_entries(self, name: str) -> np.ndarray:
        is_new = np.ones(self.seen[name].terms.shape, bool)
        is_drawn_afresh = self.seen[name].kind == "latent" and name not in self.draw
        if name in self.places and is_new.ndim == self.before[name].terms.ndim and not is_drawn_afresh:
            is_new[np.ix_(*self.places[name][: is_new.ndim])] = False
        return is_new

    def _checked(self, asked: Sequence[str] | None) -> list[str]:
        """By default, the observed sites that have grown, and any that only the new rows bring."""
        known = [name for name, each in self.seen.items() if each.kind != "factor"]
        for name in asked or ():
            if name not in known:
                raise BadInput(f"{self.model.origin} has no site {name}. {suggest(name, known)}")
        grown = [name for name in self.model.sites.observed if self.is_new[name].any()]
        brought = [name for name in known if name not in self.before]
        if not (asked or grown or brought) and self.joining.added:
            raise BadInput(f"{self.source} adds no observation to the model, so there is nothing to predict.")
        return list(asked or [*brought, *grown] or self.model.sites.observed)

    def _unknown_entries(self) -> Arrays:
        """A column may be absent only if it is observed, and enters no distribution by another way."""
        observed = [name for name, each in self.seen.items() if each.kind == "observed"]
        is_unknown = {
            name: np.zeros_like(self.is_new[name])
            for name, each in self.seen.items()
            if each.kind in ("observed", "factor")
        }
        by_chance = (
            runs.look(self.model, self.arguments, self.draw, key=1)
            if any(self.seen[name].is_in_a_scan for name in observed)
            else self.seen
        )
        for name in observed:  # past the end of its data, a scan draws
            is_drawn = self._by_entry(name, _differ(self.seen[name].value, by_chance[name].value))
            is_past = self.seen[name].is_in_a_scan and (
                not self.joining.added or (self.seen[name].is_discrete and is_drawn.any())
            )
            is_unknown[name] |= is_drawn | is_past | self._by_entry(name, np.isnan(self.seen[name].value))
        for column in self.joining.absent:
            changed = self._changed_by(column, observed)
            if not changed:
                raise BadInput(f"{self.source} lacks {column}, which the model needs.{self._near_miss([column])}")
            for name, is_changed in changed.items():
                is_unknown[name] |= is_changed
        return {
            name: each & (self.is_new[name] | (self.seen[name].kind == "factor")) for name, each in is_unknown.items()
        }

    def _changed_by(self, column: str, observed: list[str]) -> Arrays:
        """The observations and factors that an absent column fills. There are none if it is an input."""
        arguments = as_data(self.joining.arguments(self.sizes, refilled=[column]))
        try:
            other = runs.look(self.model, arguments, self.draw)
            pinned = runs.look(self.model, arguments, self.draw | {name: self.seen[name].value for name in observed})
        except BadInput:
            return {}
        changed = {}
        for name, seen in self.seen.items():
            if name not in other or other[name].value.shape != seen.value.shape:
                return {}
            if seen.kind == "factor":
                changed[name] = _differ(seen.terms, other[name].terms) | _differ(seen.weights, other[name].weights)
                continue
            shown = [(seen.value, pinned[name].value)] if seen.kind == "deterministic" and name in self.asked else []
            if any(
                _differ(*pair).any() for pair in [*zip(seen.parameters, pinned[name].parameters, strict=True), *shown]
            ):
                return {}
            if seen.kind == "observed":
                is_changed = self._by_entry(name, _differ(seen.value, other[name].value))
                changed[name] = is_changed | _differ(seen.weights, other[name].weights)
        return {name: each for name, each in changed.items() if each.any()}

    def _free_entries(self, asked: Sequence[str] | None) -> Arrays:
        """A site that is asked for is not conditioned on itself. By default that is the last, if all are given."""
        observed = [name for name in self.asked if self.seen[name].kind == "observed"]
        are_all_given = not any(self.is_unknown[name].any() for name in observed)
        withheld = observed if asked else observed[-1:] if are_all_given else []
        is_free = {name: self.is_new[name] for name, each in self.seen.items() if each.kind == "latent"}
        for name, each in self.seen.items():
            if each.kind == "observed":
                is_whole = name in withheld and not self.is_unknown[name].any()
                is_free[name] = self.is_new[name] if is_whole else self.is_unknown[name]
        return {name: is_free[name] for name in self.seen if name in is_free and is_free[name].any()}

    def _by_entry(self, name: str, flags: np.ndarray) -> np.ndarray:
        return np.asarray(flags.any(axis=tuple(range(self.seen[name].terms.ndim, flags.ndim))))

    def _refuse_blanks(self) -> None:
        """A model may impute them. If it does not, they reach a distribution."""
        if blanks := about_blanks(self.joining.new, PYTHON):
            observed = {name: np.nan_to_num(self.seen[name].value, nan=1.0) for name in self.model.sites.observed}
            for name, each in runs.look(self.model, self.arguments, self.draw | observed).items():
                old = self.before[name].parameters if name in self.before else []
                if each.kind != "factor" and _blank_count(each.parameters) > _blank_count(old):
                    raise BadInput(f"{self.source}: {blanks}")

    def _about_new_groups(self) -> list[str]:
        warnings = []
        for name in self.is_free:
            old, new = self.before.get(name), self.seen[name]
            if old is None or old.kind != "latent" or new.is_in_a_scan or new.is_discrete:
                continue
            count = next(then for then, now in zip(old.value.shape, new.value.shape, strict=True) if then < now)
            named = [
                f"{listed(unseen)} in {column}"
                for column in self._columns_of(count)
                if (unseen := self.joining.unseen(column))
            ]
            if named:
                warnings.append(f"The fit never saw {' or '.join(named)}. {name} is drawn there as for a new group.")
            elif count not in self.joining.added:
                warnings.append(f"{name} has new entries, which are drawn as for new groups.")
            elif self.joining.added[count] == count:
                warnings.append(
                    f"Each new row has its own {name}, drawn afresh. If the rows are the fit's own units again, "
                    f"give the model a column that indexes {name}."
                )
        return warnings

    def _about_summaries(self) -> list[str]:
        """Such as a mean over the rows, or each row's share of a total."""
        warnings = []
        for name in self.asked if self.joining.added else ():
            if self.seen[name].kind != "deterministic" or name not in self.before:
                continue
            old, new = (np.atleast_1d(each[name].value) for each in (self.before, self.seen))
            is_of_rows = len(new) - len(old) == self.joining.added.get(len(old))
            is_comparable = old.shape[1:] == new.shape[1:] and (is_of_rows or len(old) == len(new))
            if is_comparable and not _are_nearly_equal(old, new[: len(old)]):
                warnings.append(f"{name} is worked out from the fit's rows and the new ones together.")
        return warnings

    def _columns_of(self, groups: int) -> list[str]:
        """Those that could have numbered so many groups."""
        columns = {name: np.asarray(self.model.arguments[name]) for name in self.joining.new}
        return [
            name
            for name, each in columns.items()
            if each.dtype.kind != "f"
            and (len(set(each.ravel().tolist())) == groups or (each.dtype.kind == "i" and each.max() + 1 == groups))
        ]

    def _about_near_misses(self, given: dict[str, Any]) -> list[str]:
        names = [name for name in self.model.parameters if name not in given]
        return [f"{self.source} has no {name}.{hint}" for name in names if (hint := self._near_miss([name]))]

    def _near_miss(self, names: list[str]) -> str:
        found = [(name, near) for name in names if (near := nearest(name, self.unused))]
        return f" It has {found[0][1]}: did you mean {found[0][0]}?" if found else ""


def _differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return ~np.isclose(first, second, rtol=1e-10, atol=0, equal_nan=True)


def _are_nearly_equal(old: np.ndarray, new: np.ndarray) -> bool:
    return old.shape == new.shape and np.allclose(new, old, rtol=0.02, atol=0.02 * np.std(old), equal_nan=True)


def _blank_count(arrays: list[np.ndarray]) -> int:
    return sum(int(np.isnan(each).sum()) for each in arrays)
