"""The work of a function as nodes, each one basic operation on one entry or along a run of entries.

A node along a run becomes part of a loop. So the code grows with a table's columns, and not with its rows.
"""

import enum
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tsghmc_cli.compiled.translator.operations import OPERATIONS

# An entry's number is its node's, shifted by this many bits, plus its place among that node's entries.
PLACE_BITS = 24
_MOST_NODES = 40_000


class Untranslatable(Exception):
    """Its message says why, and completes "since …"."""


class BetterUnrolled(Untranslatable):
    """The body of a loop does not fit. It might if the loop were written out, when its counter is a known number."""


class OperandSource(enum.IntEnum):
    """Where an operand comes from, at each turn of a loop."""

    ENTRY = enum.auto()  # always the same entry
    RUN = enum.auto()  # the entries of one node, in their order
    PICKED = enum.auto()  # any entries, listed in `Graph.lists`
    KNOWN = enum.auto()  # numbers, listed there too


class Operand(NamedTuple):
    source: OperandSource
    which: int  # the number of the entry, of the node, or of the list


class Node(NamedTuple):
    """Beside those of `OPERATIONS`, an operation may be input, number, reduce, scatter, look_up or call."""

    operation: str
    operands: tuple[Operand, ...] = ()
    turns: int = 0  # of its loop, if it has one
    size: int = 1  # its entries
    detail: Any = None  # a number's bits, a reduction's operation, the table that look_up reads, or the routine called


@dataclass(frozen=True)
class Routine:
    """An LLVM function of the caller's cells, the numbers of those that it reads, cells of its own, and `numbers`."""

    name: str
    definitions: tuple[str, ...]  # of it, and of all that it calls
    numbers: bytes
    cell_count: int
    operation_count: int  # for one chain


class Graph:
    def __init__(self, unrolls: bool = False, outer: "Graph | None" = None) -> None:
        self.unrolls = unrolls  # every scan
        self.outer = outer  # of a loop's body
        self.nodes: list[Node] = []
        self.lists: list[np.ndarray] = []
        self.tables: list[np.ndarray] = []  # that look_up reads. They may be large, so they are never copied
        self.bodies: list[Graph] = []  # of its loops, whose tables must stay alive too
        self.ranges: list[tuple[float, float]] = []  # of the first nodes, as far as `whole_numbers` has needed them
        self._known_nodes: dict[Node, int] = {}
        self._known_lists: dict[tuple[str, bytes], int] = {}

    def add(self, node: Node) -> int:
        """The number of its first entry. Equal nodes are one."""
        if node not in self._known_nodes:
            if len(self.nodes) >= _MOST_NODES:
                raise Untranslatable("it has too many operations")
            self._known_nodes[node] = len(self.nodes)
            self.nodes.append(node)
        return self._known_nodes[node] << PLACE_BITS

    def listed(self, values: np.ndarray) -> int:
        key = (values.dtype.kind, values.tobytes())
        if key not in self._known_lists:
            self._known_lists[key] = len(self.lists)
            self.lists.append(np.frombuffer(key[1], values.dtype))
        return self._known_lists[key]

    def table(self, values: np.ndarray) -> int:
        self.tables.append(np.ascontiguousarray(values, float).ravel())
        return len(self.tables) - 1

    def number(self, value: float) -> int:
        return self.add(Node("number", detail=float(value).hex()))

    def value_of(self, operand: Operand) -> float | None:
        """If it is one known number."""
        if operand.source is not OperandSource.ENTRY:
            return None
        node = self.nodes[operand.which >> PLACE_BITS]
        return float.fromhex(node.detail) if node.operation == "number" else None

    def operand(self, run: np.ndarray) -> Operand:
        """Of a run of entries' numbers, or of floats that are known."""
        is_known = run.dtype.kind == "f"
        if (run == run[0]).all():
            return Operand(OperandSource.ENTRY, self.number(run[0]) if is_known else int(run[0]))
        if is_known:
            return Operand(OperandSource.KNOWN, self.listed(run))
        node = int(run[0]) >> PLACE_BITS
        if self.nodes[node].size == len(run) and np.array_equal(run, (node << PLACE_BITS) + np.arange(len(run))):
            return Operand(OperandSource.RUN, node)
        return Operand(OperandSource.PICKED, self.listed(run))

    def operate(self, operation: str, operands: tuple[Operand, ...], turns: int, detail: Any = None) -> Operand:
        """The result of an operation along a run of `turns` entries, or on one entry."""
        values = [self.value_of(operand) for operand in operands]
        if (unchanged := _unchanged_operand(operation, operands, values)) is not None:
            return unchanged
        fold = OPERATIONS[operation].fold if operation in OPERATIONS else None
        if fold and None not in values:
            return Operand(OperandSource.ENTRY, self.number(fold(*map(np.float64, values))))
        if all(operand.source is OperandSource.ENTRY for operand in operands):
            return Operand(OperandSource.ENTRY, self.add(Node(operation, operands, detail=detail)))
        if (
            operation == "div" and operands[1].source is OperandSource.ENTRY
        ):  # a division costs as much as thirty products
            one = Operand(OperandSource.ENTRY, self.number(1.0))
            return self.operate("mul", (operands[0], self.operate("div", (one, operands[1]), 0)), turns)
        return Operand(OperandSource.RUN, self.add(Node(operation, operands, turns, turns, detail)) >> PLACE_BITS)

    def entries(self, operand: Operand, turns: int) -> np.ndarray:
        """The reverse of `operand`."""
        if operand.source is OperandSource.KNOWN:
            operand = self.operate("copy", (operand,), turns)
        if operand.source is OperandSource.ENTRY:
            return np.full(turns, operand.which)
        if operand.source is OperandSource.RUN:
            return (operand.which << PLACE_BITS) + np.arange(turns)
        return self.lists[operand.which]

    def nodes_of(self, operand: Operand) -> list[int]:
        """Those that it reads."""
        if operand.source is OperandSource.ENTRY:
            return [operand.which >> PLACE_BITS]
        if operand.source is OperandSource.RUN:
            return [operand.which]
        if operand.source is OperandSource.PICKED:
            return self.nodes_in(self.lists[operand.which])
        return []

    def nodes_in(self, entries: np.ndarray) -> list[int]:
        return list(np.unique(entries >> PLACE_BITS).tolist())


def _unchanged_operand(operation: str, operands: tuple[Operand, ...], values: list[float | None]) -> Operand | None:
    """The operand that is the result, as x is of x + 0. A product with 0 stays, since x may be NaN."""
    if operation == "where" and values[0] is not None:
        return operands[1] if values[0] else operands[2]
    if operation == "where" and operands[1] == operands[2]:
        return operands[1]
    neutral = {"add": 0.0, "sub": 0.0, "mul": 1.0, "div": 1.0}.get(operation)
    if neutral is None:
        return None
    if values[1] == neutral:
        return operands[0]
    return operands[1] if values[0] == neutral and operation in ("add", "mul") else None
