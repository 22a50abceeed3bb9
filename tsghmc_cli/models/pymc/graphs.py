"""Questions about PyTensor's graphs, and running them in NumPy, which needs no compiling."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.graph.traversal import ancestors, applys_between
from pytensor.tensor.random.type import RandomType

_IN_NUMPY = Mode("py", RewriteDatabaseQuery(["fast_run"], exclude=["fusion", "inplace", "cxx_only", "BlasOpt"]))


def is_random(variable: Any) -> bool:
    """Whether it is a generator of random numbers."""
    return isinstance(variable.type, RandomType)


def has_a_dtype(variable: Any) -> bool:
    return hasattr(variable.type, "dtype") and not hasattr(variable.type, "format")  # a sparse matrix has a format


def as_tensor(variable: Any) -> Any:
    """A variable of pymc.dims has named axes."""
    return getattr(variable, "values", variable)


def in_numpy(inputs: Sequence[Any], outputs: Sequence[Any], seed: int | None = None) -> Callable[..., list[np.ndarray]]:
    return pm.compile(list(inputs), list(outputs), seed, _IN_NUMPY, on_unused_input="ignore")


def replaced(outputs: Sequence[Any], stand_ins: Mapping[Any, Any]) -> list[Any]:
    """Copies of the outputs, as far as they depend on the variables that are replaced."""
    met = set(ancestors(outputs, blockers=stand_ins))
    used = {old: new for old, new in stand_ins.items() if old in met}
    return list(graph_replace(list(outputs), used, strict=False) if used else outputs)


def read_by(outputs: Sequence[Any], blockers: Sequence[Any] = ()) -> set[Any]:
    """The variables whose values these need, and not only their shapes."""
    nodes = applys_between(blockers, outputs)
    shapes = [node.outputs[0] for node in nodes if type(node.op).__name__.startswith("Shape")]
    return set(ancestors(outputs, blockers=[*shapes, *blockers]))


def shapes_of(variables: Sequence[Any]) -> list[tuple[int, ...]]:
    """Most are known without running anything."""
    unknown = [each for each in variables if None in each.type.shape]
    shapes = [pt.as_tensor(as_tensor(each).shape) for each in unknown]
    found = dict(zip(unknown, pytensor.function([], shapes, mode="FAST_COMPILE")() if unknown else [], strict=True))
    return [tuple(map(int, found.get(each, each.type.shape))) for each in variables]


def parameters_of(rv: Any, registered: Collection[Any]) -> list[Any]:
    """The arrays of floats that its distribution takes, with those of any components, as of a mixture."""
    found = []
    for each in rv.owner.inputs if rv.owner else ():
        if any(map(is_random, ancestors([each], blockers=registered))):
            found += parameters_of(each, registered)
        elif str(getattr(each.type, "dtype", "")).startswith("float"):
            found.append(each)
    return found
