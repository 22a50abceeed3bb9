"""The kernels of a JAX model. Each runs the block's program, or asks Python if that has no code."""

from tsghmc_cli.compiled.packs import WIDTH, packs, slot
from tsghmc_cli.compiled.points import Points
from tsghmc_cli.compiled.programs import put_inputs, run_into
from tsghmc_cli.compiled.structs import call
from tsghmc_cli.models.target import DRAW, GRADIENT, OBJECTIVE, ask_python

BATCHES_A_DRAW = 0  # its index in s.constants


def gradient(s: Points) -> None:
    """The batch, if there is one, is given by its uniforms."""
    program = s.gradient_program
    if not program.code:
        ask_python(s, GRADIENT)
        return
    for c in packs(s.lanes):
        put_inputs(program, 0, s.theta, s.dim, c)
        put_inputs(program, s.dim, s.uniforms, s.uniform_rows, c)
        run_into(program, s.gradient, c)


def gradient_of_draws(s: Points) -> None:
    """The batch is given by its cells, which wait in the scratch space."""
    program = s.gradient_program
    if not program.code:
        ask_python(s, GRADIENT)
        return
    batches = int(s.constants[BATCHES_A_DRAW])
    cells = 0 if s.exact else s.batch * s.columns
    if cells and s.batch_number % batches == 0:
        ask_python(s, DRAW)
    first_chain = 0
    for c in packs(s.lanes):
        put_inputs(program, 0, s.theta, s.dim, c)
        for lane in range(min(WIDTH, s.chains - first_chain)):
            first = ((first_chain + lane) * batches + s.batch_number % batches) * cells
            for k in range(cells):
                program.cells[(s.dim + k) * WIDTH + lane] = s.scratch[first + k]
        run_into(program, s.gradient, c)
        first_chain += WIDTH


def objective(s: Points) -> None:
    program = s.objective_program
    if not program.code:
        ask_python(s, OBJECTIVE)
        return
    for c in packs(s.lanes):
        put_inputs(program, 0, s.theta, s.dim, c)
        call(program.code, program)
        s.value[c] = program.cells[slot(int(program.output_cells[0]))]
