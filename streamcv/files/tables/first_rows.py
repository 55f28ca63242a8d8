"""The first rows of a table, from which its layout is worked out."""

import re
from functools import cached_property

import numpy as np

from streamcv.files.text import numerals
from streamcv.files.text.cells import Cells
from streamcv.state import Array

# Conventions. The rows and the cells that are held back, if a file has so many at once. More show
# a layout that takes longer to repeat, and take more memory.
_MOST_ROWS, _MOST_CELLS, _FEWEST_ROWS = 50_000, 2**19, 64
# The rows that are looked at one cell at a time.
_ROWS_AS_TEXT = 2000


def wanted_rows(width: int) -> int:
    return max(min(_MOST_ROWS, _MOST_CELLS // width), _FEWEST_ROWS)


class FirstRows:
    """Columns are given by position. `final` says that no more rows will come to go by."""

    def __init__(self, names: list[str], cells: Cells, mark: str, *, final: bool) -> None:
        self.names, self.cells, self._mark = names, cells.rows(0, wanted_rows(cells.width)), mark
        self.final = final or len(self.cells.lines) == wanted_rows(cells.width)
        self.plain = [re.sub(r"(?<=\w) (?=\w)", "_", name.lower()) for name in names]
        self._numbers: dict[int, Array] = {}

    @property
    def count(self) -> int:
        return len(self.cells.lines)

    def named(self, pattern: re.Pattern[str]) -> list[int]:
        return [index for index, name in enumerate(self.plain) if pattern.fullmatch(name)]

    def texts(self, column: int) -> list[str]:
        return self.cells.rows(0, _ROWS_AS_TEXT).texts(column)

    def numbers(self, column: int) -> Array:
        """All NaN, if any cell is text."""
        if column not in self._numbers:
            found = self.cells.numbers([column], self._mark)
            try:
                texts = self.cells.texts(column) if found is None else ()
                slowly = np.array([numerals.value(cell, self._mark) for cell in texts])
            except ValueError:
                slowly = np.full(self.count, np.nan)
            self._numbers[column] = slowly if found is None else found[:, 0]
        return self._numbers[column]

    def codes(self, column: int | None) -> Array:
        """A number for each different text. No column counts as one text."""
        return np.zeros(self.count, int) if column is None else self.cells.labels(column)[1]

    def is_numeric(self, column: int) -> bool:
        if numerals.is_number(self.top[column]):
            return True
        cells = self.texts(column)
        return any(map(numerals.is_number, cells)) or all(map(numerals.is_missing, cells))

    def is_whole(self, column: int) -> bool:
        """Whether it has whole numbers, and perhaps gaps."""
        if not self.is_numeric(column):
            return False
        values = self.numbers(column)
        return bool(((values == np.round(values)) | np.isnan(values)).all())

    @cached_property
    def top(self) -> list[str]:
        """The first row."""
        return self.cells.rows(0, 1).table(range(len(self.names)))[0]
