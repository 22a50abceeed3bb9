"""What a report says, apart from how it is shown. The terminal and report.html both render a Page."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from tsghmc_cli.messages import number

_ALGORITHMS = {"tsghmc": "tSGHMC", "mtula": "mTULA", "theopoula": "THεO POULA", "adam": "Adam", "tse": "tSE"}
_ALGORITHMS |= {name: name.upper() for name in ("tusla", "sgld", "lmc", "sghmc", "klmc", "ssav")}
_ALGORITHMS |= {name: "t" + name[1:].upper() for name in ("tklmc", "tobabo", "tbaoab")}
_SYMBOLS = {"step_size": "λ", "gamma": "γ", "beta": "β", "taming_level": "L"}


@dataclass
class Picture:
    name: str
    caption: str
    draw: Callable[[], Any]  # makes the Matplotlib figure, which report=false never needs


@dataclass
class Grid:
    """A table for people: its cells are text."""

    title: str
    header: list[str]
    rows: list[list[str]]
    left_out: int = 0

    @classmethod
    def of(cls, title: str, table: Any, most: int = 60, digits: int = 4) -> "Grid":
        rows = [
            [number(cell, digits) for cell in row] for row in table.head(most).astype(object).itertuples(index=False)
        ]
        return cls(title, [str(name) for name in table.columns], rows, len(table) - len(rows))


@dataclass
class Page:
    title: str
    findings: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    headlines: list[Grid] = field(default_factory=list)  # the tables that the terminal shows too
    pictures: list[Picture] = field(default_factory=list)
    tables: list[Grid] = field(default_factory=list)
    files: dict[str, Any] = field(default_factory=dict)  # tables to write as NAME.csv


def algorithm_name(name: str) -> str:
    return _ALGORITHMS.get(name, name)


def key_name(key: str) -> str:
    short = key.removeprefix("hparams.")
    return _SYMBOLS.get(short, short)


def setting_label(swept: dict[str, Any]) -> str:
    named: dict[str, Callable[[Any], str]] = {
        "algorithm": algorithm_name,
        "problem": str,
        "variant": str,
        "experiment": str,
    }
    return ", ".join(
        named[key](value) if key in named else f"{key_name(key)} = {number(value)}"
        for key, value in swept.items()
        if value is not None
    )


def with_interval(value: Any, low: Any, high: Any, digits: int = 3) -> str:
    bounds = "" if low is None or low != low else f" ({number(low, digits)} to {number(high, digits)})"
    return number(value, digits) + bounds


def with_error(value: Any, se: Any) -> str:
    return number(value) + ("" if se is None or se != se else f" ± {number(se, 2)}")
