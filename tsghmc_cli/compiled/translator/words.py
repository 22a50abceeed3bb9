"""Whole numbers as 64 bits, for the masks and shifts with which JAX takes a float apart."""

from typing import Any

import numpy as np

from tsghmc_cli.compiled.translator.arrays import Unknown, Value, apply, entries_of, graph_of
from tsghmc_cli.compiled.translator.graph import Graph, Untranslatable
from tsghmc_cli.compiled.translator.operations import OF_WORDS


class Words(Unknown):
    """Each entry holds the bits of an int64, where another array holds the float of the same value."""


def are_needed(name: str, taken: list[str], operands: list[Value]) -> bool:
    if any(isinstance(each, Words) for each in operands):
        return True
    is_on_bits = name in OF_WORDS and name not in ("add", "sub") and taken[0] == "int64"
    return bool(graph_of(*operands)) and (is_on_bits or name == "bitcast_convert_type")


def by_rule(name: str, taken: list[str], given: str, operands: list[Any]) -> Value:
    graph = graph_of(*operands)
    assert graph
    match name, taken[0], given:
        case "bitcast_convert_type", "float64", "int64":
            return Words(graph, operands[0].entries)
        case "bitcast_convert_type", "int64", "float64":
            return Unknown(graph, _as_words(graph, operands[0]).entries)
        case "convert_element_type", "int64", "float64":
            return apply("from_word", operands[0])
        case _, "int64", "int64" if name in OF_WORDS:
            return Words(graph, apply(f"word_{name}", *(_as_words(graph, each) for each in operands)).entries)
    raise Untranslatable(f"it uses JAX's {name} on the bits of a number")


def _as_words(graph: Graph, value: Value) -> Unknown:
    """A known one is put together from its halves, since no float may hold it exactly."""
    if isinstance(value, Unknown):
        return value if isinstance(value, Words) else apply("to_word", value)
    high, low = np.divmod(np.asarray(value).astype(np.int64), 2**32)
    high_word, low_word, half = (apply("to_word", Unknown(graph, entries_of(each, graph))) for each in (high, low, 32))
    return apply("word_or", apply("word_shift_left", high_word, half), low_word)
