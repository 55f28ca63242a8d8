"""A model's --data file."""

import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import numpy as np

from streamcv.files.text.cells import Cells
from streamcv.files.text.delimited import Delimited
from streamcv.files.text.lines import Tail, require_decoded
from streamcv.state.layout import Array


class Data:
    """The named columns of a table. Their names may be in any letter case."""

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self._tail = Tail(path, follow=False)
        self._table = Delimited(self._tail)
        parts: list[Cells | None] = []
        while not self._tail.ended:
            parts += self._table.read()
        if self._table.repeated_header:
            raise self._tail.fault(self._table.repeated_header, "the header is repeated")
        if self._table.cut_short:
            raise self._tail.fault(self._table.cut_short, "the last line is cut short")
        assert self._table.header
        self._cells, self._names = Cells.joined(list(filter(None, parts))), self._table.header.names
        self._positions = {name.lower(): index for index, name in enumerate(self._names)}
        if len(self._positions) < len(self._names):
            raise self._tail.fault(self._table.header.line, "two columns have the same name")
        for column in columns:
            if column not in self._positions:
                raise self._tail.fault(
                    None, f"it has no column {column!r}; it needs {', '.join(columns)}"
                )

    def text(self, column: str) -> list[str]:
        """Levels of a factor, which letter case and Unicode form do not tell apart."""
        cells = []
        texts = self._cells.texts(self._positions[column])
        for line, cell in zip(self._cells.lines.tolist(), texts, strict=True):
            require_decoded(self._tail, line, cell)
            cells.append(unicodedata.normalize("NFKC", cell).strip().casefold())
        self.require(column, np.array(cells) != "", "a level")
        return cells

    def numbers(self, column: str) -> Array:
        values = self._table.numbers(self._cells, [self._positions[column]], self._names)[:, 0]
        self.require(column, np.isfinite(values), "a finite number")
        return values

    def require(self, column: str, fine: Array, need: str) -> None:
        """Refuse the first cell of `column` that is not `fine`."""
        if not fine.all():
            line = int(self._cells.lines[fine.argmin()])
            cell = self._cells.texts(self._positions[column])[fine.argmin()]
            raise self._tail.fault(line, f"{cell!r} in column {column!r} is not {need}")

    def refuse(self, column: str, fault: str) -> NoReturn:
        raise self._tail.fault(None, f"column {column!r} {fault}")
