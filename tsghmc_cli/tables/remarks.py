"""What the user is told about how their table was read."""

from dataclasses import dataclass, field


@dataclass
class Remarks:
    """Each step of the reading adds its own. A note says what was done, and a warning what may be wrong."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def cell_place(path: str, row: int | str, column: str) -> str:
    """The words with which a message points at one cell."""
    return f"{path}, row {row}, column {column}"
