"""What θ stands for: each continuous site without its constraint, and a hierarchy's entries as centring.py has them."""

import contextlib
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsghmc_cli.models.latent import centring
from tsghmc_cli.models.latent.multipliers import Multiplier

MOST_DETERMINISTIC = 2000  # entries that are reported, or as many as the model has parameters

# From points θ, for each of some sites and each point: x, μ and σ, each of them flat.
Rewritten = Callable[[np.ndarray, np.random.Generator], dict[str, np.ndarray]]


@dataclass
class Latent:
    """A continuous site, in the coordinates that have no constraints."""

    shape: tuple[int, ...]
    is_constrained: bool
    walk_length: int = 0
    is_hierarchical: bool = False  # its location or scale depends on other parameters
    location: Any = 0.0  # of its prior, where that is known
    scale: Any = 1.0
    multiplier: Multiplier | None = None  # if the model has written it in non-centred form
    is_flat: bool = False  # its prior is improper, or masked in part
    moved: np.ndarray | None = None  # the flat places of the entries that are parameters, if not all are

    @property
    def free_shape(self) -> tuple[int, ...]:
        return self.shape if self.moved is None else self.moved.shape

    @property
    def may_have_a_multiplier(self) -> bool:
        """If its prior is normal."""
        is_standard = not (self.is_hierarchical or self.is_flat or np.any(self.location))
        return is_standard and math.prod(self.shape) > 1 and self.moved is None

    def note_prior(self, known: centring.Family) -> None:
        """Its location or its scale is None if that depends on other parameters."""
        self.is_hierarchical = known.location is None or known.scale is None
        self.walk_length = self.shape[-1] if known.is_walk else 0
        if not self.is_hierarchical:
            self.location = known.location
            self.scale = np.linalg.norm(known.scale, axis=-1) if known.is_multivariate else known.scale


class Parameterisation:
    """A language fills in the methods. Those that JAX traces take `setting`, which changes without compiling."""

    def __init__(
        self, latent: dict[str, Latent], own_shapes: Mapping[str, Sequence[int]], needs_prior_draws: bool
    ) -> None:
        self.latent = latent
        self.own_shapes = own_shapes  # with their constraints
        self.needs_prior_draws = needs_prior_draws  # some prior may have several peaks
        self.shapes = {name: each.free_shape for name, each in latent.items()}
        self.recentred = {name: each.shape for name, each in latent.items() if each.is_hierarchical or each.multiplier}
        self.setting = np.zeros((2, sum(map(math.prod, self.recentred.values()))))  # p and h of each entry
        self.setting[0] = centring.AS_WRITTEN

    def calling(self) -> contextlib.AbstractContextManager[None]:
        """Round any use of the user's model."""
        raise NotImplementedError

    def energy(self, theta: Any, setting: Any, rows: Any = None) -> Any:
        """Minus the log density, or with `rows` an estimate of it."""
        raise NotImplementedError

    def report(self, theta: Any, setting: Any) -> tuple[list[Any], list[tuple[Any, Any]]]:
        """The reported sites, and μ and σ for each entry of those that are recentred."""
        raise NotImplementedError

    def log_terms(self, theta: Any) -> dict[str, Any]:
        """Of the density, by site."""
        raise NotImplementedError

    def rewriting(self, given: Mapping[str, np.ndarray], drawn: Collection[str]) -> Rewritten:
        """Some sites have `given` values, and some are `drawn` from their priors. The others are as written in θ."""
        raise NotImplementedError
