"""What the reader of a table needs from wherever its cells come."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from streamcv.files.text import numerals
from streamcv.files.text.cells import Cells
from streamcv.files.text.header import Header
from streamcv.files.text.lines import Line, Tail
from streamcv.state import Array


class CellSource(ABC):
    def __init__(self, tail: Tail) -> None:
        self.tail, self.mark = tail, "."
        self.header: Header | None = None
        self.above: list[str] = []
        """The lines before the first row."""
        self.ends_its_lines = False
        """Whether its writer does, so that a last line with no end is half written."""
        self.quotes_row_names = False
        self.cut_short: Line | None = None
        self.repeated_header: Line | None = None
        self.ragged: Line | None = None
        """The first row of another length, where that is allowed."""
        self.last_comment: Line | None = None
        """Among the rows."""

    @property
    def ended(self) -> bool:
        return self.tail.ended

    @property
    def waiting(self) -> bool:
        return self.tail.waiting

    @abstractmethod
    def read(self) -> Iterator[Cells | None]:
        """A little more, in at least one part. It has a `header` before it gives any cells."""

    def numbers(self, cells: Cells, columns: Sequence[int], names: Sequence[str]) -> Array:
        """Shaped (row, column). `names` are those of all the cells' columns."""
        if (values := cells.numbers(columns, self.mark)) is not None:
            return values
        values = np.empty((len(cells.lines), len(columns)))
        for row, texts in enumerate(cells.table(columns)):
            for place, text in enumerate(texts):
                try:
                    values[row, place] = numerals.value(text, self.mark)
                except ValueError as error:
                    cell, cause = f"{text[:60]!r} in column {names[columns[place]]!r}", str(error)
                    if len(texts) > 1 and all(each[:1].isalpha() for each in texts):
                        cause = "is a name, as in a second header; keep only one table"
                    raise self.tail.fault(int(cells.lines[row]), f"{cell} {cause}") from None
        return values
