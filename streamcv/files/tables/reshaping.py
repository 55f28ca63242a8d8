"""Putting a table's rows in order, one for each draw, where they did not come so.

The rows are held until the file ends or pauses. A *key* tells the rows of one draw apart: a
parameter's name in a long table, an array's index, or a walker's number.
"""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from streamcv.files import limits
from streamcv.files.tables.index import ROW_NAMES, Index, warmup_flags
from streamcv.files.text import numerals
from streamcv.files.text.cell_source import CellSource
from streamcv.files.text.cells import Cells
from streamcv.state import Array

_Key = tuple[str, ...]
_TOO_EARLY = "Such a table can be read only once it is whole: wait for that, and give --once"


class Plan(NamedTuple):
    kind: Literal["sorted", "long", "entries", "walkers"]
    which: Index
    """The columns that say which draw a row is."""
    keys: Sequence[int] = ()
    value: int | None = None
    """The column of a long table's values, which the first key names."""


class Reshaper:
    """Once it has given cells, `names`, `index` and `walkers` describe them."""

    def __init__(self, plan: Plan, names: list[str], source: CellSource) -> None:
        self._plan, self._names, self._source = plan, names, source
        self._held: list[Cells] = []
        self._size, self._is_stale = 0, False
        self._keys: dict[_Key, int] = {}
        self._last: dict[str, tuple[bool, float]] = {}
        """By chain, the last draw that was given: whether it is past the warm-up, and its step."""
        self._picked: list[tuple[int, int]] = []
        """For each new column, the key and the old column that it comes from."""
        self.names: list[str] = []
        self.index, self.walkers = Index(), 1

    def add(self, cells: Cells) -> None:
        self._held.append(cells)
        self._size, self._is_stale = self._size + cells.size, True
        if self._size > limits.MOST_HELD:
            raise self._source.tail.fault(
                int(cells.lines[-1]),
                f"it must be held whole to be put in order, and is over the limit of "
                f"{limits.MOST_HELD >> 20} MiB for that. Write it with one row for each draw, in "
                f"order",
            )
        if self._plan.value is not None:
            # Now, while a fault can still be given its own line.
            self._source.numbers(cells, [self._plan.value], self._names)

    def take(self, *, ended: bool) -> Cells | None:
        """The draws that are whole, and follow those already taken."""
        if not (self._held and (self._is_stale or ended)):
            return None
        cells, index, self._is_stale = Cells.joined(self._held), self._plan.which, False
        self._held = [cells]
        labels, chains = _labels(cells, index.chain)
        keys, slots = self._slots(cells)
        drawn = np.ones(len(chains), bool)
        drawn = drawn if index.warmup is None else ~warmup_flags(cells, index.warmup)
        steps = self._steps(cells, (2 * chains + drawn) * len(keys) + slots)
        order = np.lexsort((slots, steps, drawn, chains))
        same = (np.diff([chains[order], drawn[order], steps[order]]) == 0).all(axis=0)
        if (twice := np.flatnonzero(same & (np.diff(slots[order]) == 0))).size:
            earlier, later = sorted(cells.lines[order[twice[0] : twice[0] + 2]].tolist())
            cause = f"it is the same draw as {self._source.tail.unit} {earlier}. If it is another"
            raise self._source.tail.fault(later, f"{cause} chain's, add a column called chain")
        starts = np.flatnonzero(np.r_[True, ~same])
        firsts = order[starts]
        whole = np.diff(starts, append=len(order)) == len(keys)
        # The last draw of a chain may still be being written.
        last = np.diff(chains[firsts], append=-1) != 0
        if not ended and ((~whole & ~last).any() or not (self._keys or whole.sum() > 1)):
            return None
        if (gaps := np.flatnonzero(~whole & ~(last & np.r_[False, ~last[:-1]]) & ended)).size:
            own = order[starts[gaps[0]] : np.r_[starts, len(order)][gaps[0] + 1]]
            raise self._incomplete(cells.lines, own, slots, keys)
        rows = order[starts[whole, None] + np.arange(len(keys))]
        for chain in np.unique(chains[rows[:, 0]]) if index.step is not None else ():
            own = rows[chains[rows[:, 0]] == chain, 0]
            ends = [(bool(drawn[row]), float(steps[row])) for row in (own[0], own[-1])]
            if ends[0] <= self._last.get(labels[chain], (False, -np.inf)):
                cause = f"its step is before some that have been used. {_TOO_EARLY}"
                raise self._source.tail.fault(int(cells.lines[own[0]]), cause)
            self._last[labels[chain]] = ends[1]
        rest = np.setdiff1d(np.arange(len(order)), rows, assume_unique=True)
        self._held = [cells.taken(rest)] if len(rest) else []
        self._size = sum(each.size for each in self._held)
        return self._gathered(cells, rows, keys) if len(rows) else None

    @property
    def left_over(self) -> int | None:
        """The line of a draw that is not whole."""
        return int(self._held[0].lines[0]) if self._held else None

    def _incomplete(self, lines: Array, rows: Array, slots: Array, keys: list[_Key]) -> ValueError:
        """`rows` are those of the first draw that lacks some. A rare key is the likelier fault."""
        counts, names = np.bincount(slots), [", ".join(filter(None, key)) for key in keys]
        if 2 * counts.min() < counts.max():
            rare = counts.argmin()
            cause = f"{names[rare]!r} is in only {counts[rare]} of {counts.max()} draws"
            line = lines[np.argmax(slots == rare)]
        else:
            lacking = names[min(set(range(len(keys))) - set(slots[rows]))]
            line, cause = lines[rows[0]], f"this draw has no row for {lacking!r}, which others have"
        return self._source.tail.fault(int(line), f"{cause}. Each draw needs the same rows")

    def _slots(self, cells: Cells) -> tuple[list[_Key], Array]:
        """The keys in order of appearance, and which each row has."""
        columns = [cells.labels(column) for column in self._plan.keys]
        slots = np.zeros(len(cells.lines), int)
        for labels, codes in columns:
            slots = np.unique(slots * len(labels) + codes, return_inverse=True)[1]
        rows = np.unique(slots, return_index=True)[1]
        found = [tuple(labels[codes[row]] for labels, codes in columns) for row in rows]
        numbers = dict(self._keys)
        for slot in np.argsort(rows):
            if self._keys and found[slot] not in numbers:
                cause = f"{', '.join(found[slot])!r} was not in the first draws. {_TOO_EARLY}"
                raise self._source.tail.fault(int(cells.lines[rows[slot]]), cause)
            numbers.setdefault(found[slot], len(numbers))
        limits.check_columns(self._source.tail, None, len(numbers))
        return list(numbers), np.array([numbers[key] for key in found])[slots]

    def _steps(self, cells: Cells, series: Array) -> Array:
        if (column := self._plan.which.step) is None:
            order, steps = np.argsort(series, kind="stable"), np.empty(len(series))
            steps[order] = np.arange(len(series)) - np.searchsorted(series[order], series[order])
            return steps
        steps = self._source.numbers(cells, [column], self._names)[:, 0]
        if not np.isfinite(steps).all():
            line = int(cells.lines[np.isfinite(steps).argmin()])
            raise self._source.tail.fault(line, "its step is not a whole number; see --step")
        return steps

    def _gathered(self, cells: Cells, rows: Array, keys: list[_Key]) -> Cells:
        """`rows` are shaped (draw, key)."""
        if self._plan.kind == "walkers":
            self.walkers, rows = len(keys), rows.reshape(-1, 1)
        if not self._keys:
            self._keys = {key: number for number, key in enumerate(keys)}
            self._choose_columns(cells, rows, keys)
        slots, columns = np.array(self._picked).T
        return cells.gathered(rows[:, slots], columns, cells.lines[rows[:, 0]])

    def _choose_columns(self, cells: Cells, rows: Array, keys: list[_Key]) -> None:
        plan, old = self._plan, self._plan.which
        new: list[tuple[str, int, int]] = []
        for role in ("chain", "warmup"):
            if (column := getattr(old, role)) is not None:
                setattr(self.index, role, len(new))
                new.append((self._names[column], 0, column))
        for column, name in enumerate(self._names):
            if column == plan.value:
                # What all rows share, such as a model's name, tells no entries apart.
                parts = [p for p in range(1, len(keys[0])) if len({key[p] for key in keys}) > 1]
                names = (_entry(key[0], tuple(key[p] for p in parts)) for key in keys)
                new += [(own, slot, column) for slot, own in enumerate(names)]
            elif column in old.columns or column in plan.keys or ROW_NAMES.fullmatch(name.lower()):
                continue
            elif rows.shape[1] == 1:
                new.append((name, 0, column))
            else:
                entries = _entries_of(cells.labels(column)[1][rows], keys)
                new += [(_entry(name, key), slot, column) for key, slot in entries.items()]
        self.names, self._picked = [each[0] for each in new], [each[1:] for each in new]


def _labels(cells: Cells, column: int | None) -> tuple[list[str], Array]:
    return ([""], np.zeros(len(cells.lines), int)) if column is None else cells.labels(column)


def _entries_of(codes: Array, keys: list[_Key]) -> dict[_Key, int]:
    """A slot for each entry of a column, shaped (draw, key), by the parts of the key that matter.

    xarray repeats a scalar for each entry of the arrays beside it.
    """

    def slots_by(parts: list[int]) -> tuple[dict[_Key, int], list[int]]:
        found: dict[_Key, int] = {}
        each = [found.setdefault(tuple(key[p] for p in parts), i) for i, key in enumerate(keys)]
        return found, each

    parts = list(range(len(keys[0])))
    for part in parts[::-1]:
        fewer = [each for each in parts if each != part]
        parts = fewer if np.array_equal(codes, codes[:, slots_by(fewer)[1]]) else parts
    return slots_by(parts)[0]


def _entry(name: str, key: _Key) -> str:
    """
    >>> _entry("b", ("2.0", "NA", "north")), _entry("sigma", ("",))
    ('b[2,north]', 'sigma')
    """
    parts = [re.sub(r"^(\d+)\.0$", r"\1", part) for part in key if not numerals.is_missing(part)]
    return f"{name}[{','.join(parts)}]" if parts else name
