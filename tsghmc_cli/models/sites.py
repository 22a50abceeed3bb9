"""Named arrays of parameters, such as a NumPyro model's sites, laid end to end in one vector."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

Shapes = Mapping[str, Sequence[int]]


def entry_names(shapes: Shapes) -> list[str]:
    """Such as sigma, beta[0] and L[1,0]."""
    return [
        f"{name}[{','.join(map(str, index))}]" if index else name
        for name, shape in shapes.items()
        for index in np.ndindex(*shape)
    ]


def split(vectors: Any, shapes: Shapes) -> dict[str, Any]:
    """Each site's part of the last axis, in its shape. It takes JAX's arrays too."""
    parts = {}
    first = 0
    for name, shape in shapes.items():
        size = math.prod(shape)
        parts[name] = vectors[..., first : first + size].reshape((*vectors.shape[:-1], *shape))
        first += size
    return parts


def by_chain(arrays: Mapping[str, np.ndarray], draws: np.ndarray) -> dict[str, np.ndarray]:
    """Each array has one axis for all the draws, which becomes the two of `draws`: the chain and the draw."""
    return {name: each.reshape(*draws.shape[:2], *each.shape[1:]) for name, each in arrays.items()}
