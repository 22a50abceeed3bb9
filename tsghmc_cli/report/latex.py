"""A table for a paper. It needs LaTeX's booktabs package."""

import re

from tsghmc_cli.report.page import Grid

_SPELLED = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "λ": r"$\lambda$",
    "γ": r"$\gamma$",
    "β": r"$\beta$",
    "ε": r"$\varepsilon$",
    "₂": r"$_2$",
    "–": "--",
    "\n": " ",
    **{character: f"\\{character}" for character in "&%$#_{}"},
}
_EXPONENT = re.compile(r"(?<![\w.])(\d(?:\.\d+)?)e(-?\d+)\b")


def table(grid: Grid) -> str:
    header, *rows = (" & ".join(map(_escaped, row)) + r" \\" for row in (grid.header, *grid.rows))
    lines = [
        r"\begin{table}",
        r"\centering\small",
        rf"\caption{{{_escaped(grid.title)}}}",
        rf"\begin{{tabular}}{{{'l' * len(grid.header)}}}",
        r"\toprule",
        header,
        r"\midrule",
        *rows,
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _escaped(text: str) -> str:
    return _EXPONENT.sub(r"$\1 \\cdot 10^{\2}$", "".join(_SPELLED.get(character, character) for character in text))
