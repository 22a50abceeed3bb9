"""What a free variable's distribution is: its location and scale, and whether it is a proper prior."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import pymc as pm
from pymc.distributions.timeseries import RandomWalkRV
from pymc.distributions.transforms import _default_transform
from pytensor.graph.traversal import ancestors

from tsghmc_cli.models.latent.centring import MOST_COMPONENTS, Family

_LOCATION_SCALE = (pm.Normal, pm.StudentT, pm.Cauchy, pm.Laplace, pm.Logistic, pm.Gumbel, pm.LogNormal)


class FamilyGraph(NamedTuple):
    parameters: list[Any]  # PyTensor's variables
    at: Callable[..., Family]  # from their values


def family_graph(model: Any, rv: Any, shape: tuple[int, ...]) -> FamilyGraph | None:
    """None for another family, or under another transform than its usual one."""
    op = rv.owner.op
    if not has_its_usual_transform(model, rv):
        return None
    if isinstance(op, RandomWalkRV) and (steps := rv.owner.inputs[1]).owner and isinstance(steps.owner.op, pm.Normal):
        return FamilyGraph(_parameters(steps)[1:], lambda scale: _walk(scale, shape))
    if isinstance(op, _LOCATION_SCALE):
        return FamilyGraph(_parameters(rv)[-2:], Family)
    if isinstance(op, pm.MvNormal) and shape[-1] <= MOST_COMPONENTS:
        return FamilyGraph(
            _parameters(rv), lambda mean, cov: Family(mean, jnp.linalg.cholesky(cov), is_multivariate=True)
        )
    if isinstance(op, pm.ZeroSumNormal):
        return FamilyGraph(_parameters(rv)[:1], lambda scale: Family(0.0, scale))
    if isinstance(op, (pm.HalfNormal, pm.HalfCauchy, pm.HalfStudentT, pm.Exponential)):
        return FamilyGraph(_parameters(rv)[-1:], Family.of_positive)
    if isinstance(op, pm.Gamma):
        return FamilyGraph(_parameters(rv), Family.of_gamma)
    if isinstance(op, pm.Beta):
        return FamilyGraph(_parameters(rv), Family.of_beta)
    return None


def _parameters(rv: Any) -> list[Any]:
    return list(rv.owner.op.dist_params(rv.owner))


def _walk(scale: Any, shape: tuple[int, ...]) -> Family:
    """PyMC gives the steps' scale an axis of time, which comes first."""
    return Family(
        0.0, jnp.moveaxis(scale, 0, -1)[..., :1] if scale.ndim == len(shape) else scale[..., None], is_walk=True
    )


def has_its_usual_transform(model: Any, rv: Any) -> bool:
    """Another one, as an ordering is, may cut off a part of the prior."""
    return type(model.rvs_to_transforms[rv]) is type(_default_transform(rv.owner.op, rv))


def is_flat(model: Any, rv: Any) -> bool:
    """Or has a flat part, as a random walk with a flat start does."""
    return _is_or_holds(model, rv, (pm.Flat, pm.HalfFlat))


def lacks_its_constant(model: Any, rv: Any) -> bool:
    """PyMC gives these densities only up to a factor."""
    return _is_or_holds(model, rv, (pm.CAR, pm.ICAR))


def _is_or_holds(model: Any, rv: Any, kinds: tuple[Any, ...]) -> bool:
    named = set(model.basic_RVs)
    parts = [each for each in ancestors(rv.owner.inputs, blockers=named) if each.owner and each not in named]
    return any(isinstance(each.owner.op, kinds) for each in (rv, *parts))


def is_normal(rv: Any) -> bool:
    return isinstance(rv.owner.op, pm.Normal)


def may_have_several_peaks(rv: Any) -> bool:
    """A mixture may, and so may a distribution of the user's own."""
    kind = type(rv.owner.op)
    return isinstance(rv.owner.op, (pm.Mixture, pm.Interpolated)) or any(
        "Custom" in each.__name__ for each in kind.__mro__
    )
