"""A NumPyro function with its arguments, and the sites that it then has."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

from numpyro.infer.util import log_density
from numpyro.primitives import Messenger

from tsghmc_cli.models.arguments import wanted_by
from tsghmc_cli.models.errors import blaming
from tsghmc_cli.models.model import Terms
from tsghmc_cli.models.numpyro.data import as_data
from tsghmc_cli.models.numpyro.families import Summed
from tsghmc_cli.models.numpyro.running import Site
from tsghmc_cli.models.numpyro.sites import Inspection
from tsghmc_cli.models.precision import double_precision


class ModelFunction:
    """`origin` names it in messages, and `path` is the file of its code."""

    def __init__(self, function: Any, arguments: dict[str, Any], origin: str, path: str, terms: Terms) -> None:
        self.function = function
        self.parameters = list(wanted_by(function))
        self.arguments = as_data(arguments)
        self.given = arguments  # as they came, which may be as pandas has them
        self.origin = origin
        self.path = path
        with self.calling():
            self.sites = Inspection(function, self.arguments, origin, terms).sites

    @property
    def headings(self) -> dict[str, list[Any]]:
        """Of the arguments that came as DataFrames."""
        return {name: list(each.columns) for name, each in self.given.items() if hasattr(each, "columns")}

    @contextlib.contextmanager
    def calling(self) -> Iterator[None]:
        with blaming(self.path), double_precision(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Out-of-support values")  # we say which
            yield

    def log_joint(self, model: Any, arguments: dict[str, Any] | None = None) -> tuple[Any, dict[str, Site]]:
        """Of the model under some handlers, with its discrete sites summed out, and the trace."""
        arguments = arguments or self.arguments
        if not self.sites.discrete:
            return log_density(model, (), arguments, {})
        from numpyro.contrib import funsor

        enumerated = funsor.enum(
            funsor.config_enumerate(_SummingSpareAxes(model, self.sites.batch_axes)), -self.sites.batch_axes - 1
        )
        return funsor.log_density(enumerated, (), arguments, {})


class _SummingSpareAxes(Messenger):
    """Enumeration wants a plate for every batch axis. Where a site has none, its terms are summed along that axis."""

    def __init__(self, model: Any, batch_axes: int) -> None:
        super().__init__(model)
        self.batch_axes = batch_axes

    def process_message(self, message: Site) -> None:
        if message["type"] != "sample" or message["value"] is None:
            return
        declared = {frame.dim for frame in message["cond_indep_stack"]}
        declared |= {dim for dim, name in message["infer"].get("dim_to_name", {}).items() if name.startswith("_time")}
        if spare := [axis for axis in range(-self.batch_axes, 0) if axis not in declared]:
            message["fn"] = Summed(message["fn"], spare)
