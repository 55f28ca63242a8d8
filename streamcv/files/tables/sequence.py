"""Sorting one stream of rows into runs, by its step counter.

Steps that fall back are a run resumed from a checkpoint: they are passed over until they are new.
Steps that start again are a run repeated, if its first rows are the same, and otherwise a new one.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamcv.state import Array

# A convention. Two runs whose first so many rows agree are the same run. With fewer, two that start
# at one point and reject their first proposals could agree.
_ROWS_TO_MATCH = 16
# The gaps in a run's steps that are remembered, to tell a late row from a repeated one.
_MOST_GAPS = 256


class Rows(NamedTuple):
    lines: Array
    steps: Array
    values: Array

    def part(self, which: Array | slice) -> "Rows":
        return Rows(*(each[which] for each in self))


@dataclass
class _Run:
    first: float
    opening: Array
    """Its first few rows."""
    last: float = -np.inf
    gaps: Array = field(default_factory=lambda: np.empty(0))
    """The steps on either side of each, in order."""

    def extend(self, steps: Array) -> None:
        every = np.r_[self.last, steps] if np.isfinite(self.last) else steps
        if len(strides := np.diff(every)) and len(self.gaps) < 2 * _MOST_GAPS:
            wide = np.flatnonzero(strides > strides.min())[:_MOST_GAPS]
            self.gaps = np.r_[self.gaps, every[np.column_stack([wide, wide + 1])].ravel()]
        self.last = steps[-1]

    def lacks(self, steps: Array) -> Array:
        return (self.gaps.searchsorted(steps) % 2 == 1) & ~np.isin(steps, self.gaps)

    def begins_as(self, values: Array) -> bool:
        count = min(len(self.opening), len(values))
        return np.array_equal(self.opening[:count], values[:count], equal_nan=True)


class RunRows(NamedTuple):
    run: int
    rows: Rows
    after_gap: bool


class Sequence:
    def __init__(self) -> None:
        self._runs: list[_Run] = []
        self._current, self._previous, self._gap = 0, np.inf, False
        self._undecided: Rows | None = None
        """Rows after a restart that so far match a run's first. They count as repeats."""
        self.repeated, self.first_repeat = 0, 0
        """Rows passed over, and the line of the first."""
        self.first_stray = 0
        """The line of the first that was passed over, though its step had not come."""
        self.restarts: list[int] = []
        """The lines at which further runs begin."""

    def runs_of(self, rows: Rows) -> Iterator[RunRows]:
        falls = np.flatnonzero(np.diff(rows.steps, prepend=self._previous) <= 0)
        self._previous, edges = rows.steps[-1], [0, *falls.tolist(), len(rows.steps)]
        for index, (start, stop) in enumerate(pairwise(edges)):
            if start == stop:
                continue
            part = rows.part(slice(start, stop))
            if index:
                self._undecided = None
            if held := self._undecided:
                part = Rows(*map(np.concatenate, zip(held, part, strict=True)))
            if (
                held
                or not self._runs
                or (index and part.steps[0] <= self._runs[self._current].first)
            ):
                self._undecided = None if self._identified(part) else part
            if self._undecided:
                self._pass_over(part.lines[len(held.lines) if held else 0 :])
                continue
            if held:
                self.repeated -= len(held.lines)
                self.first_repeat *= bool(self.repeated)
                self._gap = bool(self.repeated)
            yield from self._new_rows(part)

    def _identified(self, start: Rows) -> bool:
        for index, run in enumerate(self._runs):
            if run.first == start.steps[0] and run.begins_as(start.values):
                self._current = index
                return len(start.steps) >= len(run.opening)
        self.restarts += [int(start.lines[0])] * bool(self._runs)
        self._current = len(self._runs)
        self._runs.append(_Run(start.steps[0], start.values[:0]))
        return True

    def _new_rows(self, rows: Rows) -> Iterator[RunRows]:
        run = self._runs[self._current]
        old = int(np.searchsorted(rows.steps, run.last, side="right"))
        self._pass_over(rows.lines[:old])
        if old and not self.first_stray and (strays := run.lacks(rows.steps[:old])).any():
            self.first_stray = int(rows.lines[strays.argmax()])
        if old < len(rows.steps):
            run.extend((rows := rows.part(slice(old, None))).steps)
            run.opening = np.vstack([run.opening, rows.values[: _ROWS_TO_MATCH - len(run.opening)]])
            yield RunRows(self._current, rows, self._gap)
            self._gap = False

    def _pass_over(self, lines: Array) -> None:
        if len(lines):
            self.repeated, self._gap = self.repeated + len(lines), True
            self.first_repeat = self.first_repeat or int(lines[0])
