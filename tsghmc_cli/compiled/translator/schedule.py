"""The order in which a graph's nodes are worked out, and which of them need a place in memory.

The work falls into stages. Each has its single entries first, and then one loop for each length of run. Within a
loop, nodes pass their values in registers. Anything else goes through *cells*, of one pack each.
"""

import collections

import numpy as np

from tsghmc_cli.compiled.translator.graph import PLACE_BITS, Graph, OperandSource, Untranslatable

# Past either, XLA is the better choice: to compile in the first case, and to run in the second.
_MOST_NODES = 15_000
_MOST_CELLS = 2**19
_MOST_CELLS_WITH_ROUTINES = 2**21  # XLA is slow at those too


class Schedule:
    def __init__(self, graph: Graph, outputs: np.ndarray) -> None:
        self.graph = graph
        wanted = np.unique(outputs >> PLACE_BITS).tolist()
        self.needed = self._needed_for(wanted)
        self.stage: dict[int, int] = {}
        for index in self.needed:
            self.stage[index] = self._earliest_stage(index)
        self._give_cells({*wanted, *self._read_from_cells()})
        if len(self.needed) > _MOST_NODES:
            raise Untranslatable("it has too many operations")
        self.routines = [graph.nodes[index].detail for index in self.needed if graph.nodes[index].operation == "call"]
        if self.cell_count > (_MOST_CELLS_WITH_ROUTINES if self.routines else _MOST_CELLS):
            raise Untranslatable("its arrays are large")

    def steps(self) -> list[tuple[int, list[int]]]:
        """The turns of each loop with its nodes, in order. Single entries have 0 turns."""
        grouped = collections.defaultdict(list)
        for index in self.needed:
            grouped[self.stage[index], self.graph.nodes[index].turns].append(index)
        return [(turns, grouped[stage, turns]) for stage, turns in sorted(grouped)]

    def cells_of(self, entries: np.ndarray) -> np.ndarray:
        return self.first_cell[entries >> PLACE_BITS] + entries % 2**PLACE_BITS

    def shares_a_loop(self, reader: int, read: int) -> bool:
        return self._flows(read) and self.stage[reader] == self.stage[read]

    @property
    def operation_count(self) -> int:
        own = sum(max(1, self.graph.nodes[index].turns) for index in self.needed)
        return own + sum(routine.operation_count for routine in self.routines)

    def _flows(self, index: int) -> bool:
        """Whether a node's entries come one at each turn of its loop, and not all at its end."""
        node = self.graph.nodes[index]
        return node.turns > 0 and node.operation not in ("reduce", "scatter")

    def _needed_for(self, wanted: list[int]) -> list[int]:
        needed = set(wanted)
        for index in reversed(range(len(self.graph.nodes))):
            if index in needed:
                for operand in self.graph.nodes[index].operands:
                    needed.update(self.graph.nodes_of(operand))
        return sorted(needed)

    def _earliest_stage(self, index: int) -> int:
        stages = [0]
        for operand in self.graph.nodes[index].operands:
            for read in self.graph.nodes_of(operand):
                can_follow_at_once = operand.source is OperandSource.RUN and self._flows(read)
                must_wait = self.graph.nodes[read].turns > 0 and not can_follow_at_once
                stages.append(self.stage[read] + must_wait)
        return max(stages)

    def _read_from_cells(self) -> set[int]:
        stored = {index for index in self.needed if self.graph.nodes[index].operation in ("scatter", "call")}
        for index in self.needed:
            for operand in self.graph.nodes[index].operands:
                for read in self.graph.nodes_of(operand):
                    in_register = operand.source is OperandSource.ENTRY and not self._flows(read)
                    if not in_register and not (
                        operand.source is OperandSource.RUN and self.shares_a_loop(index, read)
                    ):
                        stored.add(read)
        return stored

    def _give_cells(self, stored: set[int]) -> None:
        """The inputs come first, in their order. `first_cell` is −1 for a node that has none."""
        nodes = self.graph.nodes
        inputs = [index for index, node in enumerate(nodes) if node.operation == "input"]
        self.first_cell = np.full(len(nodes), -1)
        self.cell_count = 0
        for index in inputs + sorted(stored.difference(inputs)):
            self.first_cell[index] = self.cell_count
            self.cell_count += nodes[index].size
