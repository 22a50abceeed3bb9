"""Writes a graph as one LLVM function of a `Program`.

Known numbers stay out of the text, and go into the program's `numbers`. So other data of the same shape, or another
value of a constant, mostly gives the same text, and needs no compiling.
"""

import hashlib
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tsghmc_cli.compiled.packs import WIDTH
from tsghmc_cli.compiled.programs import Program
from tsghmc_cli.compiled.structs import address_of
from tsghmc_cli.compiled.translator.graph import PLACE_BITS, Graph, Node, Operand, OperandSource
from tsghmc_cli.compiled.translator.operations import DECLARATIONS, FLAGS, NEUTRAL, OPERATIONS, PACK, WORDS, floats
from tsghmc_cli.compiled.translator.schedule import Schedule


@dataclass(frozen=True, eq=False)
class Translation:
    name: str  # of an LLVM function of the cells and the numbers
    definitions: tuple[str, ...]  # of it, and of all that it calls
    numbers: np.ndarray  # which begin with the addresses of the tables
    tables: list[np.ndarray]
    cell_count: int
    output_cells: np.ndarray
    operation_count: int  # for one chain

    @property
    def text(self) -> str:
        """A whole module, whose `kernel` takes a Program."""
        fields = [
            f"%{name}.field = getelementptr i64, ptr %program, i64 {vars(Program)[name].index}\n"
            f"%{name} = load ptr, ptr %{name}.field"
            for name in ("cells", "numbers")
        ]
        call = f"call void @{self.name}(ptr %cells, ptr %numbers)"
        kernel = ["define void @kernel(ptr %program) nounwind {", *fields, call, "ret void", "}"]
        return "\n".join([*DECLARATIONS, *self.definitions, *kernel])


def define(pointers: str, lines: list[str]) -> tuple[str, str]:
    """The name and the text of a function that takes these pointers. Equal functions get one name."""
    body = "\n".join(["start:", *lines, "ret void"])
    name = f"f{hashlib.sha256(body.encode()).hexdigest()[:16]}"
    parameters = ", ".join(f"ptr %{each}" for each in pointers.split())
    return name, f"define internal void @{name}({parameters}) nounwind {{\n{body}\n}}"


def emit(graph: Graph, outputs: np.ndarray) -> Translation:
    """The function that leaves these entries in their cells."""
    schedule = Schedule(graph, outputs)
    writer = _KernelWriter(graph, schedule)
    for turns, indices in schedule.steps():
        if turns:
            writer.write_loop(turns, indices)
        else:
            writer.write_singles(indices)
    name, definition = define("cells numbers", writer.lines)
    return Translation(
        name=name,
        definitions=(*dict.fromkeys(text for routine in schedule.routines for text in routine.definitions), definition),
        numbers=np.concatenate(writer.numbers),
        tables=_tables_within(graph),
        cell_count=schedule.cell_count,
        output_cells=schedule.cells_of(outputs).astype(float),
        operation_count=schedule.operation_count,
    )


def _tables_within(graph: Graph) -> list[np.ndarray]:
    return [*graph.tables, *(table for body in graph.bodies for table in _tables_within(body))]


class _KernelWriter:
    def __init__(self, graph: Graph, schedule: Schedule) -> None:
        self.graph = graph
        self.schedule = schedule
        self.lines: list[str] = []
        self.numbers = [np.array([address_of(table) for table in graph.tables], np.int64).view(float)]
        self.number_count = len(graph.tables)
        self.starts: dict[object, int] = {}  # of what has been put into `numbers`
        self.values: dict[int, str] = {}  # the register of each node that has one
        self.flags: dict[str, str] = {}  # for a pack of 0 and 1, the truth values that it was made from
        self.in_this_block: dict[object, str] = {}  # what has been loaded since the last loop began or ended
        self.counter = itertools.count()
        self.block = "start"
        self.turn = ""  # the counter of the loop that is being written

    def write_singles(self, indices: list[int]) -> None:
        for index in indices:
            node = self.graph.nodes[index]
            first_cell = self.schedule.first_cell[index]
            if node.operation == "call":
                self._call(node, first_cell)
                continue
            if node.operation not in ("input", "number"):
                self.values[index] = self._result(index, node)
            if node.operation != "input" and first_cell >= 0:
                self._store(self._entry(index << PLACE_BITS), str(first_cell))

    def write_loop(self, turns: int, indices: list[int]) -> None:
        nodes = {index: self.graph.nodes[index] for index in indices}
        for index, node in nodes.items():
            if node.operation == "scatter":
                self._clear(self._cell(str(self.schedule.first_cell[index])), node.size)
        totals = {index: self._name() for index, node in nodes.items() if node.operation == "reduce"}
        before = self.block
        self._begin_block()
        top = len(self.lines)
        self.turn = self._name()
        for index, node in nodes.items():
            self._write_in_loop(index, node, totals.get(index))
        following = self._line(f"add nuw nsw i64 {self.turn}, 1")

        # What a turn takes over from the last must stand at the top, and is only known now.
        carried = [f"{self.turn} = phi i64 [0, %{before}], [{following}, %{self.block}]"]
        for index, total in totals.items():
            first = floats(NEUTRAL[nodes[index].detail])
            carried.append(f"{total} = phi {PACK} [{first}, %{before}], [{self.values[index]}, %{self.block}]")
        self.lines[top:top] = carried
        self._begin_block(unless=self._line(f"icmp ult i64 {following}, {turns}"))
        for index in totals:
            if self.schedule.first_cell[index] >= 0:
                self._store(self.values[index], str(self.schedule.first_cell[index]))

    def _call(self, node: Node, first_cell: int) -> None:
        sources = self.schedule.cells_of(self.graph.lists[node.operands[0].which]).astype(np.int64)
        starts = [
            self._start_of(sources.tobytes(), lambda: sources.view(float)),
            self._start_of(node.detail, lambda: np.frombuffer(node.detail.numbers)),
        ]
        listed, numbers = (self._number_address(str(start)) for start in starts)
        own = self._cell(str(first_cell))
        self.lines.append(f"call void @{node.detail.name}(ptr %cells, ptr {listed}, ptr {own}, ptr {numbers})")

    def _write_in_loop(self, index: int, node: Node, total: str | None) -> None:
        first_cell = self.schedule.first_cell[index]
        if total:
            self.values[index] = self._operate(node.detail, [total, self._operand(index, node.operands[0])])
        elif node.operation == "scatter":
            cell = self._line(f"add i64 {self._whole_number(node.operands[1])}, {first_cell}")
            self._store(self._operate("add", [self._load(cell), self._operand(index, node.operands[0])]), cell)
        else:
            self.values[index] = self._result(index, node)
            if first_cell >= 0:
                self._store(self.values[index], self._line(f"add i64 {self.turn}, {first_cell}"))

    def _result(self, index: int, node: Node) -> str:
        if node.operation == "look_up":
            return self._look_up(self._operand(index, node.operands[0]), node.operands[1], node.detail)
        return self._operate(node.operation, [self._operand(index, operand) for operand in node.operands])

    def _operate(self, name: str, operands: list[str]) -> str:
        operation = OPERATIONS[name]
        taken = [self._as_flags(each) if k < operation.flags_taken else each for k, each in enumerate(operands)]
        result = self._name()
        self.lines += [line.format(*taken, r=result) for line in operation.lines]
        if not operation.gives_flags:
            return result
        as_floats = self._line(f"select {FLAGS} {result}, {PACK} {floats(1)}, {PACK} {floats(0)}")
        self.flags[as_floats] = result
        return as_floats

    def _as_flags(self, pack: str) -> str:
        return self.flags.get(pack) or self._line(f"fcmp une {PACK} {pack}, zeroinitializer")

    def _look_up(self, starts: str, offset: Operand, table: int) -> str:
        """Each lane's number from a known table. The cells of one row share the work of finding it."""
        places = self._once(("places", starts), lambda: self._line(f"fptosi {PACK} {starts} to {WORDS}"))
        shift = self._whole_number(offset)
        pack = "poison"
        for lane in range(WIDTH):
            row = self._row(table, places, lane)
            number = self._line(f"load double, ptr {self._line(f'getelementptr double, ptr {row}, i64 {shift}')}")
            pack = self._line(f"insertelement {PACK} {pack}, double {number}, i32 {lane}")
        return pack

    def _row(self, table: int, places: str, lane: int) -> str:
        def write() -> str:
            first = self._line(f"load ptr, ptr {self._number_address(str(table))}")
            place = self._line(f"extractelement {WORDS} {places}, i32 {lane}")
            return self._line(f"getelementptr double, ptr {first}, i64 {place}")

        return self._once((table, places, lane), write)

    def _operand(self, reader: int, operand: Operand) -> str:
        if operand.source is OperandSource.ENTRY:
            return self._entry(operand.which)
        if operand.source is OperandSource.RUN and self.schedule.shares_a_loop(reader, operand.which):
            return self.values[operand.which]
        return self._once(operand, lambda: self._at_this_turn(operand))

    def _entry(self, entry: int) -> str:
        index = entry >> PLACE_BITS
        node = self.graph.nodes[index]
        if node.operation == "number":  # loaded at each use, which costs less than a register that is held
            start = self._start_of(("number", index), lambda: np.array([float.fromhex(node.detail)]))
            return self._spread(str(start))
        if node.operation == "reduce" or (not node.turns and node.operation not in ("input", "call")):
            return self.values[index]
        return self._once(("entry", entry), lambda: self._load(str(self.schedule.cells_of(np.array(entry)))))

    def _at_this_turn(self, operand: Operand) -> str:
        if operand.source is OperandSource.KNOWN:
            start = self._start_of(("floats", operand.which), lambda: self.graph.lists[operand.which])
            return self._spread(self._line(f"add i64 {self.turn}, {start}"))
        if operand.source is OperandSource.RUN:
            return self._load(self._line(f"add i64 {self.turn}, {self.schedule.first_cell[operand.which]}"))
        return self._load(self._nth(self.schedule.cells_of(self.graph.lists[operand.which])))

    def _whole_number(self, known: Operand) -> str:
        value = self.graph.value_of(known)
        return str(int(value)) if value is not None else self._nth(self.graph.lists[known.which].astype(np.int64))

    def _nth(self, wholes: np.ndarray) -> str:
        """The entry at this turn. If they are evenly spaced, it takes no table."""
        stride = int(wholes[1] - wholes[0])
        if (np.diff(wholes) == stride).all():
            return self._line(f"add i64 {self._line(f'mul i64 {self.turn}, {stride}')}, {wholes[0]}")
        start = self._start_of(wholes.tobytes(), lambda: wholes.astype(np.int64).view(float))
        return self._line(f"load i64, ptr {self._number_address(self._line(f'add i64 {self.turn}, {start}'))}")

    def _start_of(self, key: object, values: Callable[[], np.ndarray]) -> int:
        """Their place in `numbers`."""
        if key not in self.starts:
            self.starts[key] = self.number_count
            self.numbers.append(values())
            self.number_count += len(self.numbers[-1])
        return self.starts[key]

    def _once(self, key: object, write: Callable[[], str]) -> str:
        if key not in self.in_this_block:
            self.in_this_block[key] = write()
        return self.in_this_block[key]

    def _number_address(self, place: str) -> str:
        return self._line(f"getelementptr double, ptr %numbers, i64 {place}")

    def _spread(self, place: str) -> str:
        number = self._line(f"load double, ptr {self._number_address(place)}")
        single = self._line(f"insertelement {PACK} poison, double {number}, i32 0")
        return self._line(f"shufflevector {PACK} {single}, {PACK} poison, <{WIDTH} x i32> zeroinitializer")

    def _cell(self, number: str) -> str:
        return self._line(f"getelementptr {PACK}, ptr %cells, i64 {number}")

    def _load(self, cell: str) -> str:
        return self._line(f"load {PACK}, ptr {self._cell(cell)}")

    def _store(self, pack: str, cell: str) -> None:
        self.lines.append(f"store {PACK} {pack}, ptr {self._cell(cell)}")

    def _clear(self, address: str, cells: int) -> None:
        self.lines.append(f"call void @llvm.memset.p0.i64(ptr {address}, i8 0, i64 {8 * WIDTH * cells}, i1 false)")

    def _begin_block(self, unless: str | None = None) -> None:
        """Go on in a new block. While `unless` holds, the present one is repeated first."""
        label = self._name().lstrip("%")
        jump = f"br i1 {unless}, label %{self.block}, label %{label}" if unless else f"br label %{label}"
        self.lines += [jump, f"{label}:"]
        self.block = label
        self.in_this_block.clear()

    def _name(self) -> str:
        return f"%v{next(self.counter)}"

    def _line(self, instruction: str) -> str:
        name = self._name()
        self.lines.append(f"{name} = {instruction}")
        return name
