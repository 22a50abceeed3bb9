"""Whole numbers are held in float64. This finds how large they may grow, and so whether that keeps them exact."""

import math

import numpy as np

from tsghmc_cli.compiled.translator.arrays import Unknown, Value, apply
from tsghmc_cli.compiled.translator.graph import Graph, Node, Operand, OperandSource, Untranslatable

EXACT = 2.0**53  # whole numbers below it are exact
_TRUTH_VALUES = ("lt", "le", "eq", "ne", "and", "or", "xor")

Range = tuple[float, float]  # the least and the greatest value


def as_jax_has_it(value: Value, kind: str) -> Value:
    """The result of an operation on whole numbers, which wraps round in 32 bits."""
    low, high = _range_of(value)
    if not max(-low, high) < EXACT:
        raise Untranslatable("its whole numbers may pass 2⁵³")
    if kind == "uint32" and (low < 0 or high >= 2**32):
        return apply("min", apply("max", value - 2.0**32 * apply("floor", value * 2.0**-32), 0.0), 2.0**32 - 1)
    if kind == "int32" and (low < -(2**31) or high >= 2**31):
        wrapped = value - 2.0**32 * apply("floor", (value + 2.0**31) * 2.0**-32)
        return apply("min", apply("max", wrapped, -(2.0**31)), 2.0**31 - 1)  # which only states its range
    return value


def _range_of(value: Value) -> Range:
    if not isinstance(value, Unknown):
        return _range_of_known(value)
    graph = value.graph
    for node in graph.nodes[len(graph.ranges) :]:
        graph.ranges.append(_range_of_node(graph, node))
    return _hull(*(graph.ranges[node] for node in graph.nodes_in(value.entries)))


def _range_of_known(values: Value) -> Range:
    return float(np.fmin.reduce(values, None, initial=0)), float(np.fmax.reduce(values, None, initial=0))


def _hull(*ranges: Range) -> Range:
    """It holds 0, so that a sum's range holds that of every sum on the way."""
    return _range_of_known(np.array(ranges))


def _range_of_operand(graph: Graph, operand: Operand) -> Range:
    if operand.source is OperandSource.KNOWN:
        return _range_of_known(graph.lists[operand.which])
    return _hull(*(graph.ranges[node] for node in graph.nodes_of(operand)))


def _range_of_node(graph: Graph, node: Node) -> Range:
    if node.operation == "number":
        return _range_of_known(float.fromhex(node.detail))
    if node.operation == "look_up":
        return _range_of_known(graph.tables[node.detail])
    if node.operation == "call":
        return -math.inf, math.inf
    if node.operation in _TRUTH_VALUES:
        return 0.0, 1.0
    ranges = [_range_of_operand(graph, operand) for operand in node.operands] or [(-math.inf, math.inf)]
    (low, high), (last_low, last_high) = ranges[0], ranges[-1]
    size = max(-low, high)
    match node.operation, node.detail:
        case "add", _:
            return low + last_low, high + last_high
        case "sub", _:
            return low - last_high, high - last_low
        case "mul", _:
            return _range_of_known(np.outer(ranges[0], ranges[1]))
        case "min", _:
            return min(low, last_low), min(high, last_high)
        case "max", _:
            return max(low, last_low), max(high, last_high)
        case "counter", _:
            return -(2.0**31), 2.0**31 - 1
        case "where", _:
            return _hull(*ranges[1:])
        case "trunc", _:  # a float that is made whole is taken to be of a size that leaves room to add to it
            return max(low, -EXACT / 2), min(high, EXACT / 2)
        case ("copy", _) | ("reduce", "max" | "min"):
            return low, high
        case "neg" | "fabs" | "exact_div", _:  # only whole numbers are divided exactly
            return -size, size
        case "fmod", _:
            return -min(size, max(-last_low, last_high)), min(size, max(-last_low, last_high))
        case ("reduce", "add") | ("scatter", _):
            return low * node.turns, high * node.turns
        case "reduce", "mul":
            return -float(np.power(size, node.turns)), float(np.power(size, node.turns))
    return -math.inf, math.inf
