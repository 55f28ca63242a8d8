"""A model's --data file."""

import csv
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import numpy as np

from streamcv.state.layout import Array


@dataclass(frozen=True)
class Data:
    path: Path
    lines: list[int]
    cells: dict[str, list[str]]

    @classmethod
    def read(cls, path: Path, columns: Sequence[str]) -> "Data":
        with open(path, newline="", encoding="utf-8-sig") as file:
            rows = list(csv.DictReader(file))
        for column in columns:
            if not rows or column not in rows[0]:
                raise ValueError(f"{path} has no column {column!r}; it needs {', '.join(columns)}")
        cells = {column: [row[column] for row in rows] for column in columns}
        return cls(path, list(range(2, len(rows) + 2)), cells)

    def numbers(self, column: str) -> Array:
        values = np.array([self._number(cell) for cell in self.cells[column]])
        self.require(column, np.isfinite(values), "a finite number")
        return values

    def require(self, column: str, fine: Array, need: str) -> None:
        """Refuse the first cell of `column` that is not `fine`."""
        if not fine.all():
            row = int(fine.argmin())
            self.refuse(
                column, f"has {self.cells[column][row]!r} on line {self.lines[row]}, not {need}"
            )

    def refuse(self, column: str, fault: str) -> NoReturn:
        raise ValueError(f"{self.path}: column {column!r} {fault}")

    def _number(self, cell: str) -> float:
        try:
            return float(cell)
        except ValueError:
            return math.nan
