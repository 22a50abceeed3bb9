"""What the selected columns of a table hold, row by row."""

from dataclasses import dataclass, field

import numpy as np

from tsghmc_cli.tables.columns import Column
from tsghmc_cli.tables.request import cell_place


@dataclass(frozen=True)
class Texts:
    """A column of text, with each spelling stored once."""

    spellings: list[str]
    codes: np.ndarray  # each row's place among them

    def __getitem__(self, row: int) -> str:
        return self.spellings[self.codes[row]]

    def of_rows(self, rows: np.ndarray) -> "Texts":
        """Without the spellings that these rows lack. The rest keep their order."""
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return Texts([self.spellings[code] for code in used], codes)


@dataclass
class Contents:
    path: str
    names: list[str]
    values: np.ndarray  # a column for each name. NaN stands for a blank
    rows: np.ndarray  # the number in the file of each row
    texts: dict[Column, Texts] = field(default_factory=dict)
    first_blanks: dict[str, str] = field(default_factory=dict)  # how each column spells its first one
    cell_rows: np.ndarray | None = None  # after a pivot, the number in the file of each cell's row, or 0

    def keep_rows(self, rows: np.ndarray) -> None:
        """Those where a mask is True, or these in this order."""
        if rows.dtype == bool and rows.all():
            return  # indexing would copy a big table
        self.values = self.values[rows]
        self.rows = self.rows[rows]
        self.texts = {column: texts.of_rows(rows) for column, texts in self.texts.items()}
        self.cell_rows = None if self.cell_rows is None else self.cell_rows[rows]

    def keep_columns(self, places: list[int]) -> None:
        if places == list(range(len(self.names))):
            return
        self.names = [self.names[place] for place in places]
        self.values = self.values[:, places]
        self.cell_rows = None if self.cell_rows is None else self.cell_rows[:, places]

    def row_of(self, row: int, column: int) -> int:
        """Its number in the file."""
        return int(self.rows[row] if self.cell_rows is None else self.cell_rows[row, column])

    def place(self, row: int, column: int) -> str:
        return cell_place(self.path, self.row_of(row, column), self.names[column])
