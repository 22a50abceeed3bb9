"""Loops that are not written out. The body is a function of its own, and a routine feeds it turn by turn."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from tsghmc_cli.compiled.packs import WIDTH
from tsghmc_cli.compiled.translator.arrays import (
    Unknown,
    Value,
    apply,
    call,
    entries_of,
    flat_entries,
    graph_of,
    reshaped,
    where,
)
from tsghmc_cli.compiled.translator.emitting import define, emit
from tsghmc_cli.compiled.translator.graph import Graph, Routine, Untranslatable
from tsghmc_cli.compiled.translator.operations import FLAGS, PACK

Step = Callable[..., Sequence[Value]]

_MOST_TURNS = 10**6  # of a while loop. A spare lane holds any numbers, for which it might never end
_USUAL_TURNS = 40
_MOST_COPIES_WRITTEN_OUT = 64

_GATHER = f"""define internal void @gather(ptr %to, ptr %cells, ptr %sources, i64 %count) nounwind {{
start:
br label %copy
copy:
%i = phi i64 [0, %start], [%next, %copy]
%listed = getelementptr i64, ptr %sources, i64 %i
%source = load i64, ptr %listed
%from = getelementptr {PACK}, ptr %cells, i64 %source
%pack = load {PACK}, ptr %from
%place = getelementptr {PACK}, ptr %to, i64 %i
store {PACK} %pack, ptr %place
%next = add i64 %i, 1
%more = icmp ult i64 %next, %count
br i1 %more, label %copy, label %end
end:
ret void
}}"""


def scan(
    step: Step, constants: Sequence[Value], carry: Sequence[Value], sequences: Sequence[Value], turns: int
) -> list[Value]:
    """The last carry, and then the other results of all turns. `step` takes the three kinds of operand end to end."""
    return _looped(step, constants, carry, sequences, turns)


def while_loop(
    goes_on: Callable[..., Value], step: Step, constants: Sequence[Value], carry: Sequence[Value]
) -> list[Value]:
    """Both functions take the constants and the carry. A chain that has ended waits for the others of its pack."""

    def unless_ended(*operands: Value) -> list[Value]:
        *given, count, is_running = operands
        fixed, old = given[: len(constants)], given[len(constants) :]
        new = [where(is_running, *pair) for pair in zip(step(*given), old, strict=True)]
        count = count + is_running
        return [*new, count, apply("and", goes_on(*fixed, *new), count < _MOST_TURNS)]

    *last, count, _ = _looped(unless_ended, constants, [*carry, np.zeros(()), goes_on(*constants, *carry)], [], None)
    return [where(count < _MOST_TURNS, each, math.nan) for each in last]


def _looped(
    step: Step, constants: Sequence[Value], carry: Sequence[Value], sequences: Sequence[Value], turns: int | None
) -> list[Value]:
    """Without a number of turns, it goes on while the last of the carry is true in any lane."""
    graph = graph_of(*constants, *carry, *sequences)
    if graph is None:
        raise Untranslatable("it loops over known numbers")  # which JAX then works out
    body = Graph(graph.unrolls, outer=graph)
    graph.bodies.append(body)
    fixed = [Unknown.input(body, each.shape) if isinstance(each, Unknown) else each for each in constants]
    carried = [Unknown.input(body, np.shape(each)) for each in carry]
    scanned = [Unknown.input(body, each.shape[1:]) for each in sequences]
    results = step(*fixed, *carried, *scanned)
    new_carry, collected = results[: len(carry)], results[len(carry) :]

    unknown = [each for each in constants if isinstance(each, Unknown)]
    outputs, width = flat_entries(body, [*collected, *new_carry]), _size(collected)
    routine = _routine(body, outputs, _size(unknown), _size(carried), _size(scanned), width, turns)
    by_turn = [entries_of(each, graph).reshape(turns or 0, -1) for each in sequences if math.prod(each.shape)]
    own = call(graph, routine, *unknown, *carry, *(Unknown(graph, np.hstack(by_turn)) for _ in by_turn[:1]))
    stacked = (turns or 0) * width
    return _parts(own[stacked:], carried) + _parts(reshaped(own[:stacked], turns or 0, width), collected)


def _size(values: Sequence[Value]) -> int:
    return sum(math.prod(np.shape(each)) for each in values)


def _parts(flat: Unknown, examples: Sequence[Value]) -> list[Value]:
    """Of the last axis, in the shapes of the examples."""
    parts = []
    for example in examples:
        size = math.prod(np.shape(example))
        parts.append(reshaped(flat[..., :size], *flat.shape[:-1], *np.shape(example)))
        flat = flat[..., size:]
    return parts


def _routine(
    body: Graph, outputs: np.ndarray, fixed: int, carried: int, scanned: int, collected: int, turns: int | None
) -> Routine:
    """Its cells hold what each turn collects, the carry, and then the body's own. The counts are of entries.

    A turn leaves its carry right after what it collects, where the next turn writes over it.
    """
    translation = emit(body, outputs)
    output_cells = translation.output_cells.astype(np.int64)
    first_of_body = (turns or 0) * collected + carried
    lines = [
        f"%body = getelementptr {PACK}, ptr %own, i64 {first_of_body}",
        f"%carry = getelementptr {PACK}, ptr %body, i64 {fixed}",
        f"%scanned = getelementptr {PACK}, ptr %carry, i64 {carried}",
        f"%sequences = getelementptr i64, ptr %sources, i64 {fixed + carried}",
        f"%carry.cells = getelementptr i64, ptr %numbers, i64 {len(outputs)}",
        f"%body.numbers = getelementptr i64, ptr %carry.cells, i64 {carried}",
        *_copy("first", "%body", "%cells", "%sources", fixed + carried),
        "br label %turn",
        "turn:",
        "%t = phi i64 [0, %start], [%next, %turn]",
        f"%read = mul i64 %t, {scanned}",
        "%row = getelementptr i64, ptr %sequences, i64 %read",
        *_copy("in", "%scanned", "%cells", "%row", scanned),
        f"call void @{translation.name}(ptr %body, ptr %body.numbers)",
        f"%written = mul i64 %t, {collected}",
        f"%results = getelementptr {PACK}, ptr %own, i64 %written",
        *_copy("out", "%results", "%body", "%numbers", len(outputs)),
        *_copy("back", "%carry", "%results", "%carry.cells", carried),
        "%next = add i64 %t, 1",
        *([f"%more = icmp ult i64 %next, {turns}"] if turns else _any_lane_of(carried - 1)),
        "br i1 %more, label %turn, label %end",
        "end:",
    ]
    name, definition = define("cells sources own numbers", lines)
    return Routine(
        name=name,
        definitions=(_GATHER, *translation.definitions, definition),
        numbers=b"".join(
            map(bytes, (output_cells, collected + np.arange(carried, dtype=np.int64), translation.numbers))
        ),
        cell_count=first_of_body + translation.cell_count,
        operation_count=(turns or _USUAL_TURNS) * (translation.operation_count + scanned + len(outputs) + carried),
    )


def _copy(label: str, to: str, cells: str, sources: str, count: int) -> list[str]:
    """The cells whose numbers are listed at `sources` go, end to end, to `to`."""
    if count > _MOST_COPIES_WRITTEN_OUT:
        return [f"call void @gather(ptr {to}, ptr {cells}, ptr {sources}, i64 {count})"]
    return [
        f"%{label}{k}.listed = getelementptr i64, ptr {sources}, i64 {k}\n"
        f"%{label}{k}.source = load i64, ptr %{label}{k}.listed\n"
        f"%{label}{k}.from = getelementptr {PACK}, ptr {cells}, i64 %{label}{k}.source\n"
        f"%{label}{k} = load {PACK}, ptr %{label}{k}.from\n"
        f"%{label}{k}.to = getelementptr {PACK}, ptr {to}, i64 {k}\n"
        f"store {PACK} %{label}{k}, ptr %{label}{k}.to"
        for k in range(count)
    ]


def _any_lane_of(cell: int) -> list[str]:
    return [
        f"%flag.cell = getelementptr {PACK}, ptr %own, i64 {cell}",
        f"%flag = load {PACK}, ptr %flag.cell",
        f"%flags = fcmp une {PACK} %flag, zeroinitializer",
        f"%bits = bitcast {FLAGS} %flags to i{WIDTH}",
        f"%more = icmp ne i{WIDTH} %bits, 0",
    ]
