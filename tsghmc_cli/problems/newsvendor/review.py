"""Signs that a newsvendor's question is not the one that its user meant."""

import re
from typing import Any

import numpy as np

from tsghmc_cli.messages import listed

_USUAL_COSTS = {"holding": 0.05, "shortage": 0.1}  # those of conf/problem/newsvendor.yaml
_DEMAND = re.compile(r"(?i)demand|sales|sold|orders|units|quantity|qty|cnt|count|rentals|customers")
_FEATURE = re.compile(
    r"(?i)(?<![a-z])(week ?day|day ?of ?week|dow|day|weekend|working ?day|holiday|season|month|mnth|year|yr|hour|hr"
    r"|a?temp(erature)?|hum(idity)?|wind ?(speed)?|rain(fall)?|weather(sit)?|price|promo(tion)?|discount|open)(?![a-z])"
)


def cost_warnings(settings: Any) -> list[str]:
    warnings = []
    if usual := [f"problem.{key}={cost}" for key, cost in _USUAL_COSTS.items() if getattr(settings, key) == cost]:
        warnings.append(
            f"{' and '.join(usual)} {'are' if len(usual) > 1 else 'is'} the default, from the paper's example. The "
            "answer depends on what a unit left over (holding) and a unit short (shortage) cost you, so set both."
        )
    if np.any(settings.ordering_cost):
        warnings.append(
            "problem.ordering_cost is quadratic: an order q costs ordering_cost × q²/2. For a price c for each unit, "
            "leave it out, add c to holding and take c from shortage."
        )
    return warnings


def product_warnings(names: list[str], history: np.ndarray) -> list[str]:
    """For a table whose every column of numbers was taken for a product."""
    is_flag = np.isin(history, (0, 1)).all(axis=0)
    is_share = (history.min(axis=0) >= 0) & (history.max(axis=0) <= 1) & (history.max() > 10)
    is_odd = is_flag | is_share | ((history.min(axis=0) < 0) & (history.min(axis=0).max() >= 0))
    demands = [name for name in names if _DEMAND.fullmatch(name)]
    suspects = [name for name, odd in zip(names, is_odd, strict=True) if odd or _FEATURE.search(name.replace("_", " "))]
    suspects = suspects or [name for name in names if demands and name not in demands]
    if not suspects or len(names) == 1:
        return []
    demand = (demands or [name for name in names if name not in suspects] or ["NAME"])[0]
    return [
        f"Every column was taken for a product, even {listed(suspects)}. If those are features, "
        f"problem.target={demand} learns a rule from them. Otherwise name the products in problem.columns."
    ]
