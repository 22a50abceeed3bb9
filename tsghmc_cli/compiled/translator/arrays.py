"""Arrays whose entries are not known yet. Arithmetic on them adds nodes to their graph; on known ones it is NumPy's."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tsghmc_cli.compiled.translator.graph import Graph, Node, Operand, OperandSource, Routine, Untranslatable
from tsghmc_cli.compiled.translator.operations import NEUTRAL, OPERATIONS

LONG = 9  # entries along an axis. From here on it gets a loop
_MOST_ENTRIES = 2**21  # of one array
_MOST_RUNS = 128  # of an array that has a node for each
_MANY_RUNS = 24
_TALL = 8  # times as long as it is wide. Such an array is a table, whose columns are best kept apart

Value = Any  # an `Unknown`, a NumPy array or a number


class Unknown:
    __array_ufunc__ = None  # so that NumPy leaves `known * unknown` to this class

    def __init__(self, graph: Graph, entries: np.ndarray) -> None:
        refuse_large(np.shape(entries))
        self.graph = graph
        self.entries = np.asarray(entries)  # their numbers
        self.shape = self.entries.shape
        self.ndim = self.entries.ndim

    @classmethod
    def input(cls, graph: Graph, shape: tuple[int, ...]) -> "Unknown":
        size = math.prod(shape)
        first = graph.add(Node("input", size=size, detail=len(graph.nodes)))
        return cls(graph, first + np.arange(size).reshape(shape))

    def __getitem__(self, index: Any) -> "Unknown":
        return Unknown(self.graph, self.entries[index])

    def __add__(self, other: Value) -> Value:
        return apply("add", self, other)

    def __mul__(self, other: Value) -> Value:
        return apply("mul", self, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __sub__(self, other: Value) -> Value:
        return apply("sub", self, other)

    def __rsub__(self, other: Value) -> Value:
        return apply("sub", other, self)

    def __truediv__(self, other: Value) -> Value:
        return apply("div", self, other)

    def __rtruediv__(self, other: Value) -> Value:
        return apply("div", other, self)

    def __neg__(self) -> Value:
        return apply("neg", self)

    def __abs__(self) -> Value:
        return apply("fabs", self)

    def __lt__(self, other: Value) -> Value:
        return apply("lt", self, other)

    def __gt__(self, other: Value) -> Value:
        return apply("lt", other, self)


def refuse_large(shape: Sequence[int]) -> None:
    if math.prod(shape) > _MOST_ENTRIES:
        raise Untranslatable("its arrays are large")


def graph_of(*values: Value) -> Graph | None:
    """None if all are known."""
    return next((value.graph for value in values if isinstance(value, Unknown)), None)


def apply(operation: str, *values: Value, detail: Any = None) -> Value:
    """Entry by entry, with broadcasting."""
    graph = graph_of(*values)
    if graph is None:
        fold = OPERATIONS[operation].fold
        assert fold
        return np.asarray(fold(*(np.asarray(value, float) for value in values)), float)
    return _apply_in(graph, operation, values, detail)


def product_by_runs(left: Value, right: Value) -> Value:
    """With a node for each run, however many there are. A sum over them then needs no memory."""
    graph = graph_of(left, right)
    assert graph
    return _apply_in(graph, "mul", [left, right], None, may_flatten=False)


def call(graph: Graph, routine: Routine, *values: Value) -> Unknown:
    """The routine's own cells, after it has read the entries of these, in their order."""
    if routine.cell_count > _MOST_ENTRIES:
        raise Untranslatable("its arrays are large")
    sources = Operand(OperandSource.PICKED, graph.listed(flat_entries(graph, values)))
    first = graph.add(Node("call", (sources,), size=routine.cell_count, detail=routine))
    return Unknown(graph, first + np.arange(routine.cell_count))


def flat_entries(graph: Graph, values: Sequence[Value]) -> np.ndarray:
    return np.concatenate([np.zeros(0, int), *(entries_of(value, graph).ravel() for value in values)])


def reshaped(value: Value, *shape: int) -> Value:
    return moved(lambda array: array.reshape(shape), value)


def transposed(matrices: Value) -> Value:
    return moved(lambda array: np.swapaxes(array, -1, -2), matrices)


def is_worked_flat(shape: Sequence[int]) -> bool:
    """Whether one loop runs over all of such an array, as over a covariance matrix."""
    turns = max(shape, default=1)
    runs = math.prod(shape) // max(turns, 1)
    return runs > _MOST_RUNS or (runs >= _MANY_RUNS and turns <= _TALL * runs) or runs == turns >= LONG


def where(condition: Value, yes: Value, no: Value) -> Value:
    return apply("where", condition, yes, no)


def moved(move: Callable[..., np.ndarray], *values: Value) -> Value:
    """The result of a NumPy function that only moves entries about."""
    graph = graph_of(*values)
    if graph is None:
        return move(*map(np.asarray, values))
    return Unknown(graph, move(*(entries_of(value, graph) for value in values)))


def entries_of(value: Value, graph: Graph) -> np.ndarray:
    return (value if isinstance(value, Unknown) else _apply_in(graph, "copy", [value], None)).entries


def reduce(operation: str, value: Value, axis: int) -> Value:
    """Over one axis, by one of the operations in `NEUTRAL`."""
    if not isinstance(value, Unknown):
        fold: Any = OPERATIONS[operation].fold
        return fold.reduce(np.asarray(value, float), axis, initial=NEUTRAL[operation])
    graph = value.graph
    runs = np.moveaxis(value.entries, axis, -1)
    *others, length = runs.shape
    if not runs.size:
        return np.full(others, NEUTRAL[operation])
    if length >= LONG and _loop_axis(value.shape) == axis:
        nodes = [Node("reduce", (graph.operand(run),), length, detail=operation) for run in runs.reshape(-1, length)]
        return Unknown(graph, np.array([graph.add(node) for node in nodes]).reshape(others))
    # Two running totals, so that neither waits for the other.
    totals = [Unknown(graph, runs[..., k]) for k in range(min(2, length))]
    for k in range(2, length):
        totals[k % 2] = apply(operation, totals[k % 2], Unknown(graph, runs[..., k]))
    return apply(operation, *totals) if length > 1 else totals[0]


def scatter_sums(terms: Unknown, places: np.ndarray, size: int) -> Unknown:
    """`size` totals, to which each of a run of terms is added at its place."""
    graph = terms.graph
    operands = (graph.operand(terms.entries), Operand(OperandSource.KNOWN, graph.listed(places.astype(float))))
    return Unknown(graph, graph.add(Node("scatter", operands, len(places), size)) + np.arange(size))


def _loop_axis(shape: Sequence[int]) -> int:
    return int(np.argmax(shape))


def _apply_in(graph: Graph, operation: str, values: Sequence[Value], detail: Any, may_flatten: bool = True) -> Unknown:
    arrays = [value.entries if isinstance(value, Unknown) else np.asarray(value, float) for value in values]
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    refuse_large(shape)
    if not math.prod(shape):
        return Unknown(graph, np.zeros(shape, int))
    if shape:
        arrays = _without_repeats([np.broadcast_to(array, shape) for array in arrays])
    if may_flatten and is_worked_flat(arrays[0].shape):
        entries = _run_by_run(graph, operation, [array.ravel() for array in arrays], detail).reshape(arrays[0].shape)
    elif max(arrays[0].shape, default=0) < LONG:
        entries = _entry_by_entry(graph, operation, arrays, detail)
    else:
        entries = _run_by_run(graph, operation, arrays, detail)
    return Unknown(graph, np.broadcast_to(entries, shape) if shape else entries)


def _without_repeats(arrays: list[np.ndarray]) -> list[np.ndarray]:
    """An axis along which all of them are only broadcast is cut to one entry."""
    varies = [any(array.strides[axis] for array in arrays) for axis in range(arrays[0].ndim)]
    kept = tuple(slice(None if is_varying else 1) for is_varying in varies)
    return [array[kept] for array in arrays]


def _entry_by_entry(graph: Graph, operation: str, arrays: list[np.ndarray], detail: Any) -> np.ndarray:
    columns = [
        map(graph.number, array.ravel().tolist()) if array.dtype.kind == "f" else array.ravel().tolist()
        for array in arrays
    ]
    results = []
    for entries in zip(*columns, strict=True):
        operands = tuple(Operand(OperandSource.ENTRY, entry) for entry in entries)
        results.append(entries[0] if operation == "copy" else graph.operate(operation, operands, 0, detail).which)
    return np.array(results).reshape(arrays[0].shape)


def _run_by_run(graph: Graph, operation: str, arrays: list[np.ndarray], detail: Any) -> np.ndarray:
    axis = _loop_axis(arrays[0].shape)
    turned = [np.moveaxis(array, axis, -1) for array in arrays]
    *others, turns = turned[0].shape
    results = np.empty(turned[0].shape, int)
    for index in np.ndindex(*others):
        operands = tuple(graph.operand(array[index]) for array in turned)
        result = operands[0] if operation == "copy" else graph.operate(operation, operands, turns, detail)
        results[index] = graph.entries(result, turns)
    return np.moveaxis(results, -1, axis)
