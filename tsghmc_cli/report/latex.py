"""A table for a paper. It needs LaTeX's booktabs package."""

import re

from tsghmc_cli.messages import printable
from tsghmc_cli.report.page import Grid

_EXPONENT = re.compile(r"(?<![\w.])(\d(?:\.\d+)?)e(-?\d+)\b")
_NEGATIVE = re.compile(r"(?:^|(?<=[ (]))-(?=\d)")
_MOST_ROWS = 40  # in one table, which must fit on a page
# Those that pylatexenc lacks, or writes in a way that needs a further package or gives another sign.
_SPELLED = {
    **{ord(sub): rf"\textsubscript{{{digit}}}" for digit, sub in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{ord(character): rf"\{character}" for character in "#$%&_{}"},
    ord("|"): r"\textbar{}",
    ord("−"): "$-$",
    ord("`"): r"\textasciigrave{}",
    ord('"'): r"\texttt{\char34}",
}


def table(grid: Grid) -> str:
    """A long one is cut into several."""
    starts = range(0, max(1, len(grid.rows)), _MOST_ROWS)
    return "\n".join(_one_table(grid, start) for start in starts)


def _one_table(grid: Grid, start: int) -> str:
    header, *rows = (
        " & ".join(map(_escaped, row)) + r" \\" for row in (grid.header, *grid.rows[start : start + _MOST_ROWS])
    )
    lines = [
        r"\begin{table}",
        r"\centering\small",
        rf"\caption{{{_escaped(grid.title + ' (continued)' * bool(start))}}}",
        rf"\begin{{tabular}}{{{'l' * len(grid.header)}}}",
        r"\toprule",
        header,
        r"\midrule",
        *rows,
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n" + "\\clearpage\n" * bool(start)  # LaTeX holds only so many floats


def _escaped(text: str) -> str:
    from pylatexenc import latexencode

    rules = [latexencode.UnicodeToLatexConversionRule(latexencode.RULE_DICT, _SPELLED), "defaults"]
    encoder = latexencode.UnicodeToLatexEncoder(
        conversion_rules=rules, unknown_char_policy="unihex", unknown_char_warning=False
    )
    plain = _NEGATIVE.sub("−", printable(text).replace("\n", " ")).replace("--", "-\u200c-")
    escaped = _EXPONENT.sub(r"$\1 \\cdot 10^{\2}$", encoder.unicode_to_latex(plain))
    return "{}" + escaped if escaped.startswith(("[", "*")) else escaped  # or the row before would take it
