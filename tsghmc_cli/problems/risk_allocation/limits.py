"""The limits on an allocation: each weight's least and most, and the least mean return."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from tsghmc_cli.messages import BadInput
from tsghmc_cli.problems.losses import RiskSettings
from tsghmc_cli.validation import OneOrMore

Weight = Annotated[float, Field(ge=0, le=1, description="a share from 0 to 1")]
_ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True)
class AllocationSettings(RiskSettings):
    max_weight: Weight | OneOrMore[Weight] | None = None
    min_weight: Weight | OneOrMore[Weight] | None = None
    min_return: float | None = None

    @property
    def has_limits(self) -> bool:
        return (self.max_weight, self.min_weight, self.min_return) != (None, None, None)


@dataclass(frozen=True, eq=False)
class Limits:
    lower: np.ndarray
    upper: np.ndarray
    min_return: float = -math.inf

    @classmethod
    def none(cls, assets: int) -> "Limits":
        return cls(np.zeros(assets), np.ones(assets))

    @classmethod
    def of(cls, settings: AllocationSettings, names: list[str], returns: np.ndarray) -> "Limits":
        """`returns` has each asset's mean. What cannot be met is refused, with the nearest that can."""
        lower = _by_asset("min_weight", settings.min_weight, 0.0, names)
        upper = _by_asset("max_weight", settings.max_weight, 1.0, names)
        if (lower > upper).any():
            k = int((lower > upper).argmax())
            raise BadInput(
                f"problem.min_weight is above problem.max_weight for {names[k]}. It can be {upper[k]:g} at most."
            )
        if upper.sum() < 1 - _ROUNDING:
            nearest = _shown(
                upper / upper.sum() if upper.any() else upper + 1 / len(upper), settings.max_weight, math.ceil
            )
            raise BadInput(
                f"With that problem.max_weight, the {len(names)} weights add up to {upper.sum():.4g} at most, "
                f"and they must make 1. The nearest that can be met is problem.max_weight={nearest}."
            )
        if lower.sum() > 1 + _ROUNDING:
            nearest = _shown(lower / lower.sum(), settings.min_weight, math.floor)
            raise BadInput(
                f"With that problem.min_weight, the {len(names)} weights add up to {lower.sum():.4g} at least, "
                f"and they must make 1. The nearest that can be met is problem.min_weight={nearest}."
            )
        limits = cls(lower, upper, -math.inf if settings.min_return is None else settings.min_return)
        most = limits.highest_return(returns)
        if limits.min_return > most + _ROUNDING * abs(most):
            raise BadInput(
                f"No weights within the limits have a mean return of {limits.min_return:g} a row, "
                "in the table's units. "
                f"The nearest that can be met is problem.min_return={_rounded(most, math.floor):.6g}."
            )
        return limits

    def cheapest(self, costs: np.ndarray) -> np.ndarray:
        """The weights within their bounds that have the least cost. It fills up the cheapest assets first."""
        order = np.argsort(costs)
        room = (self.upper - self.lower)[order]
        weights = self.lower.copy()
        weights[order] += np.clip(1 - self.lower.sum() - (np.cumsum(room) - room), 0, room)
        return weights

    def highest_return(self, returns: np.ndarray) -> float:
        return float(self.cheapest(-returns) @ returns)


def _by_asset(key: str, given: float | list[float] | None, usual: float, names: list[str]) -> np.ndarray:
    if isinstance(given, list) and len(given) != len(names):
        raise BadInput(
            f"problem.{key} has {len(given)} values, and there are {len(names)} assets. "
            f"Give one number, or one for each in this order: {', '.join(names)}."
        )
    return np.broadcast_to(np.array(usual if given is None else given, float), len(names)).copy()


def _shown(weights: np.ndarray, given: object, rounding: Callable[[float], int]) -> str:
    texts = [f"{_rounded(weight, rounding):.6g}" for weight in weights]
    return f"[{','.join(texts)}]" if isinstance(given, list) else texts[0]


def _rounded(value: float, rounding: Callable[[float], int]) -> float:
    """To six digits, in the direction that keeps the limit possible."""
    unit = 10.0 ** (math.floor(math.log10(abs(value) or 1)) - 5)
    return float(rounding(round(value / unit, 6)) * unit)
