"""A translated function as compiled code meets it: inputs go into its first cells, and outputs are read from others."""

import numpy as np

from tsghmc_cli.compiled.compiler import inline
from tsghmc_cli.compiled.packs import Span, packs, slot
from tsghmc_cli.compiled.structs import Struct, array, call, integer, link


class Program(Struct):
    code = integer()  # its address, or 0 if there is none
    cells = array("cell_floats")  # a pack each. No two threads may share them
    numbers = array("number_count")
    outputs = integer()
    output_cells = array("outputs")


@inline
def put_inputs(program: Program, first_cell: int, grid: np.ndarray, count: int, c: Span) -> None:
    for i in range(count):
        program.cells[slot(first_cell + i)] = grid[i, c]


@inline
def run_into(program: Program, grid: np.ndarray, c: Span) -> None:
    call(program.code, program)
    for i in range(program.outputs):
        grid[i, c] = program.cells[slot(int(program.output_cells[i]))]


class Evaluation(Struct):
    """A program at many points, a column each."""

    program = link(Program)
    input_rows = integer()
    lanes = integer()
    inputs = array("input_rows", "lanes")
    outputs = array("output_rows", "lanes")


def evaluate(s: Evaluation) -> None:
    for c in packs(s.lanes):
        put_inputs(s.program, 0, s.inputs, s.input_rows, c)
        run_into(s.program, s.outputs, c)
