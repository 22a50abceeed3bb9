"""A target whose parameters have names: what `inference` samples or minimises."""

import contextlib
import functools
import types
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsghmc_cli.engine.target import Target
from tsghmc_cli.messages import BadInput
from tsghmc_cli.models.sites import entry_names

Arrays = dict[str, np.ndarray]  # by site

MOST_DIMENSIONS = 1_000_000
_WIDER = 5.0
_WIDEST = 3000.0


@dataclass(frozen=True)
class Terms:
    """How messages name what the user can change. The command line has keys and files, and Python has arguments."""

    init: str
    data: str
    argument: str  # the way to set one of a model function's, with {} for its name
    see_check: str
    site_starts: str = "init"
    drop_blanks: str = "Drop those rows"


COMMAND_LINE = Terms("init(rng)", "problem.data", "problem.params.{}=…", " `tsghmc check` says more.", "problem.init")
PYTHON = Terms("init", "data", 'data["{}"]', "")


@dataclass(frozen=True)
class Predicted:
    by_site: dict[str, Any]  # draws, or the columns of a table
    warnings: list[str]


class Model:
    """A target, and what else it can do. Code outside a model's own folder asks these, and never tests its type."""

    target: Target
    origin: str | None = None  # the user's file or function, for messages
    terms = COMMAND_LINE
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()

    is_log_density = False  # u is minus the whole log posterior, so β = 1 samples it, and its minimum means nothing
    has_automatic_gradient = False  # by differentiating the objective
    gradient_is_trusted = False  # so that it need not be tested against the objective's differences
    recentres = False  # whether `recentre` has anything to choose

    # Named sites. `reported` lays them end to end, and `dims` has a name or None for each axis of a site.
    shapes: dict[str, list[int]] | None = None
    dims: Mapping[str, list[str | None]] = types.MappingProxyType({})
    plates: Mapping[str, int] = types.MappingProxyType({})  # the size of each of those names
    coords: Mapping[str, Any] = types.MappingProxyType({})  # the labels along those that have any
    observed: Sequence[str] = ()  # the sites that hold data. A model with any can predict
    has_likelihood = False
    discrete_cells = 0  # the entries of the sites that are summed out, times the number of their values
    uses_data = True  # False if nothing that it was given enters the density

    language = ""  # of models/languages.py, if it is written in one
    arguments: Mapping[str, Any] = types.MappingProxyType({})  # from which that language can make it again
    parameters: Sequence[str] = ()  # the names of all that it takes
    recipe: Callable[[], "Model"] | None = None  # makes it again, in a process that is sent its fit

    @functools.cached_property
    def names(self) -> list[str]:
        """Of θ's coordinates."""
        return [f"theta_{i}" for i in range(self.target.dim)]

    @property
    def reported_names(self) -> list[str]:
        return entry_names(self.shapes) if self.shapes else self.names

    @property
    def data_by_name(self) -> Mapping[str, Any]:
        """For messages, and for ArviZ's constant data."""
        return self.arguments

    def reported(self, theta: np.ndarray) -> np.ndarray:
        """The quantities that the user reads, from θ along the last axis."""
        return theta

    def in_users_units(self, theta: np.ndarray) -> np.ndarray:
        """Those quantities as `solve` gives them. They differ where a run reports on standardised columns."""
        return self.reported(theta)

    def as_given(self, theta: np.ndarray) -> Any:
        """One point, in the structure in which the user gave the parameters."""
        return theta

    def spread_starts(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """For a search for modes. Every second one lies further from their middle than the target's own."""
        points = self.target.starts(rng, count)
        middle = points.mean(axis=0)
        points[1::2] = middle + _WIDER * (points[1::2] - middle)
        return points

    def given_starts(self, rng: np.random.Generator) -> np.ndarray:
        """Points that the user has asked to start from."""
        return np.zeros((0, self.target.dim))

    def over_the_prior(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Points spread about as the prior is. A model that has none gives its starts."""
        return self.target.starts(rng, count)

    def scattered_points(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Those, with every second one moved away from their middle: mostly a few times as far, and some a thousand."""
        points = self.over_the_prior(rng, count)
        middle = np.median(points[:100], axis=0)
        points[1::2] = middle + (points[1::2] - middle) * _WIDEST ** rng.random((count // 2, 1)) ** 2
        return points

    def log_prior_constant(self) -> float:
        """What −βu lacks of the log of prior × likelihood. It is refused if the prior has no finite integral."""
        return 0.0

    def recentring(self, choice: np.ndarray | None = None) -> contextlib.AbstractContextManager[np.ndarray | None]:
        """Within this, `recentre` may change what θ stands for. It gives the choice as an array, to be passed again."""
        return contextlib.nullcontext()

    def recentre(self, draws: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Choose the coordinates of a hierarchy that suit these draws best. Returns the points in them."""
        return points

    def why_not_finite(self) -> str:
        """For when the density or its gradient is so at every start."""
        return "Look for NaN in the data, and for a logarithm, a root or a division that a parameter can break."

    def refuse_if_data_is_unused(self) -> None:
        """For when data was given."""
        if not self.uses_data:
            raise BadInput(
                f"{self.origin}: the model observes nothing, so the result would be its prior. Name the argument that "
                f"goes to obs= as the data names it. To sample the prior, leave out {self.terms.data}."
            )

    def sample_prior(self, count: int, seed: int) -> Arrays:
        """Draws of every site, the observed ones included."""
        raise BadInput(f"{self.origin} has no prior to draw from.")

    # Those below are for a model in a language. `draws` holds reported values, by chain and draw.

    def log_joint(self, draw: np.ndarray) -> float:
        """Of the parameters on their own scales, and the data."""
        raise NotImplementedError

    def unreported(self, draws: np.ndarray) -> Arrays:
        """The deterministic sites that were too large to report, if ArviZ is to have them."""
        return {}

    def discrete_draws(self, draws: np.ndarray, seed: int) -> Arrays:
        """Of the sites that were summed out."""
        raise NotImplementedError

    def observed_data(self, draws: np.ndarray | None) -> Arrays:
        raise NotImplementedError

    def observation_count(self, draws: np.ndarray) -> int:
        """The number of terms of the log likelihood."""
        raise NotImplementedError

    def log_likelihood(self, draws: np.ndarray) -> Arrays:
        """Of each row, at each draw. It is refused, with the reason, if the rows cannot be told apart."""
        raise NotImplementedError

    def replicated_data(self, draws: np.ndarray, seed: int) -> Arrays:
        """A posterior predictive draw of `observed_data`, at each draw."""
        raise NotImplementedError

    def predict(self, draws: np.ndarray, data: Any, sites: Sequence[str] | None, seed: int) -> Predicted:
        """Posterior predictive draws for new data, as `sample` takes it, or with None for the model's own."""
        raise NotImplementedError

    def predict_table(
        self,
        draws: np.ndarray,
        columns: dict[str, Any],
        available: list[str],
        sites: Sequence[str] | None,
        source: str,
        seed: int,
    ) -> Predicted:
        """The columns of predictions.csv, for the new rows of the file `source`, whose headings are `available`."""
        raise NotImplementedError


def refuse_size(key: str, size: int, most: int = MOST_DIMENSIONS, what: str = "dimensions") -> None:
    if size > most:
        raise BadInput(f"That makes {size:,} {what}; the limit is {most:,}. Lower {key}.")
