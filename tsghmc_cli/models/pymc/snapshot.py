"""A user's model as it stood at the call. Later changes to theirs do not reach it, and ours never reach theirs."""

import contextlib
import functools
import math
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.model.fgraph import clone_model
from pymc.model.transform.optimization import freeze_dims_and_data
from pytensor.graph.traversal import ancestors

from tsghmc_cli.models.errors import blaming
from tsghmc_cli.models.latent.coordinates import MOST_DETERMINISTIC
from tsghmc_cli.models.precision import double_precision
from tsghmc_cli.models.pymc.formula import Formula
from tsghmc_cli.models.pymc.graphs import is_random, shapes_of


class Snapshot:
    """`path` is the file that made it, from `arguments`."""

    def __init__(self, model: Any, path: str | None = None, arguments: Mapping[str, Any] | None = None) -> None:
        self.arguments = arguments or {}
        self.origin = path or (model.name or "pymc.Model" if isinstance(model, pm.Model) else "bambi.Model")
        with self.calling():
            self.formula = None if isinstance(model, pm.Model) else Formula(model)
            model = self.formula.build() if self.formula else model
            self.initial_values = {
                rv.name: value
                for rv, value in model.rvs_to_initial_values.items()
                if value is not None and not isinstance(value, str | pytensor.graph.Variable)
            }
            self.model = clone_model(_without_initial_values(model))

    def __getstate__(self) -> dict[str, Any]:
        return {name: each for name, each in vars(self).items() if name != "frozen"}

    @contextlib.contextmanager
    def calling(self) -> Iterator[None]:
        """Without a C compiler, which PyTensor would otherwise call to fold constants."""
        flags = pytensor.config.change_flags(cxx="", mode="FAST_COMPILE", on_opt_error="ignore")
        with blaming(self.origin), double_precision(), flags, warnings.catch_warnings(action="ignore"):
            yield

    @functools.cached_property
    def frozen(self) -> Any:
        """With its data and the lengths of its dims as constants."""
        return freeze_dims_and_data(self.model) if self.model.data_vars or self.model.dim_lengths else self.model

    @functools.cached_property
    def data(self) -> dict[str, np.ndarray]:
        return {each.name: np.asarray(each.get_value()) for each in self.model.data_vars if hasattr(each, "get_value")}

    @functools.cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of the free variables, the observed ones and the deterministic ones."""
        variables = [*self.frozen.basic_RVs, *self.frozen.deterministics]
        return dict(zip((each.name for each in variables), shapes_of(variables), strict=True))

    @functools.cached_property
    def deterministics(self) -> list[str]:
        """Those that a posterior has. bambi leaves out the likelihood's parameters."""
        hidden = self.formula.likelihood_parameters if self.formula else ()
        return [each.name for each in self.frozen.deterministics if each.name not in hidden]

    @functools.cached_property
    def reported(self) -> list[str]:
        """The free variables, and as many deterministic ones as there is room for."""
        model = self.frozen
        names = [each.name for each in model.free_RVs]
        room = max(MOST_DETERMINISTIC, sum(math.prod(self.shapes[name]) for name in names))
        for name in self.deterministics:
            size = math.prod(self.shapes[name])
            is_wanted = size <= room or bool(self.formula)
            sources = ancestors([model[name]], blockers=model.basic_RVs)
            if is_wanted and not any(map(is_random, sources)):
                room -= size
                names.append(name)
        return names


def _without_initial_values(model: Any) -> Any:
    """PyMC refuses to copy a model that has any."""
    view = object.__new__(type(model))
    vars(view).update(vars(model), rvs_to_initial_values=dict.fromkeys(model.rvs_to_initial_values))
    return view
