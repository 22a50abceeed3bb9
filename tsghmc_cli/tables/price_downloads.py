"""A download of prices has open, high, low, close and volume for each asset. Only the close is wanted."""

import re
from dataclasses import dataclass

from tsghmc_cli.tables.columns import Column

# The best kind of close comes first.
_CLOSES = (
    r"adj(?:usted)?[ ._]*close|close[ ._]*adj(?:usted)?|adjusted",
    r"close(?:/last)?|closing(?: price)?|schluss(?:kurs)?",
    r"last|price",
)
_OTHERS = r"open|high|low|vol(?:ume|\.)?|er[öo]ffnung|hoch|tief|volumen"
_FIELD = re.compile(rf"(?i)(?<![^\W_])(?:{'|'.join(_CLOSES)}|(?:adj[ ._]*)?(?:{_OTHERS}))(?![^\W_])")
_ROUND_A_NAME = " ._-:/()<>[],'\""


@dataclass(frozen=True)
class _Heading:
    column: Column
    field: str
    asset: str

    @property
    def rank(self) -> int:
        """Among the kinds of close. Any other field comes after them."""
        return next((k for k, close in enumerate(_CLOSES) if re.fullmatch(close, self.field, re.I)), len(_CLOSES))


def is_field(heading: str) -> bool:
    return bool(_FIELD.fullmatch(heading.strip()))


def closing_prices(columns: list[Column]) -> dict[str, Column]:
    """By asset, if these columns are such a download. A lone asset without a name goes by its column's."""
    by_asset: dict[str, list[_Heading]] = {}
    for column in columns:
        # The ticker may itself be LOW or OPEN, so a field at the very end counts if the others are there too.
        for found in _FIELD.finditer(column.name):
            asset = (column.name[: found.start()] + " " + column.name[found.end() :]).strip(_ROUND_A_NAME)
            by_asset.setdefault(asset, []).append(_Heading(column, found[0], asset))
    closes = {}
    for asset, headings in by_asset.items():
        best = min(headings, key=lambda heading: heading.rank)
        has_other_fields = len(headings) > (1 if best.rank < len(_CLOSES) - 1 else 2)
        if best.rank < len(_CLOSES) and has_other_fields and asset.casefold() not in ("close", "adj close"):
            closes[asset or best.column.name] = best.column
    return closes
