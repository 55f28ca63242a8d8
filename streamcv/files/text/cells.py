"""Rows of cells, split and converted a block at a time by Arrow's compiled kernels."""

import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcv.files.text import numerals
from streamcv.state import Array

# Arrow's own allocator reserves a gigabyte of address space, which a scheduler's limit counts.
_POOL = {"memory_pool": pa.system_memory_pool()}
# A failed conversion costs as much as a success, so this many cells are tried first.
_TRIAL_CELLS = 1000


def _strings(parts: Sequence[str]) -> Any:
    """Unlike `pa.array`, it keeps bytes that are not UTF-8, and does not import pandas."""
    encoded = [part.encode(errors="surrogateescape") for part in parts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(parts), buffers)


def _indices(values: Array) -> Any:
    buffers = [None, pa.py_buffer(np.ascontiguousarray(values, np.int64))]
    return pa.Array.from_buffers(pa.int64(), values.size, buffers)


def _values(array: Any, kind: type) -> Array:
    return np.frombuffer(array.buffers()[1] or b"", kind)[array.offset : array.offset + len(array)]


def _texts(array: Any) -> list[str]:
    raw = array.view(pa.large_binary()).to_pylist()
    return [each.decode(errors="surrogateescape").strip() for each in raw]


class Cells(NamedTuple):
    flat: Any
    """All the cells, row after row."""
    width: int
    lines: Array
    """The number of each row's line."""

    @classmethod
    def of(cls, rows: Sequence[Sequence[str]], width: int, lines: Sequence[int]) -> "Cells":
        return cls(_strings([cell for row in rows for cell in row[:width]]), width, np.array(lines))

    @classmethod
    def split(cls, text: str, delimiter: str, width: int, first: int) -> "Cells | None":
        """Of whole lines, if each plainly has `width` cells, and after those only empty ones."""
        lines = pc.split_pattern(_strings([text]), "\n", **_POOL).values[:-1]
        if delimiter == " ":
            rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines, **_POOL), **_POOL)
        else:
            rows = pc.split_pattern(lines, delimiter, **_POOL)
        flat, sizes = rows.values, np.diff(_values(rows.offsets, np.int32))
        if not len(sizes) or sizes[0] < width or (sizes != sizes[0]).any():
            return None
        if '"' in text:
            opens, closes = (test(flat, '"', **_POOL) for test in (pc.starts_with, pc.ends_with))
            if not (opens.equals(closes) and 2 * opens.true_count == text.count('"')):
                return None
            flat = pc.ascii_trim(flat, '"', **_POOL)
        cells = cls(flat, int(sizes[0]), first + np.arange(len(sizes)))
        starts, named_ends = (_offsets(flat)[column :: cells.width] for column in (0, width))
        if (named_ends != starts[1:]).any() or (starts[:-1] == starts[1:]).any():
            return None
        return cls(cells._columns(range(width)), width, cells.lines)

    @classmethod
    def of_columns(cls, columns: Sequence[Any], lines: Array) -> "Cells":
        """From Arrow's arrays of large strings."""
        places = np.arange(len(columns) * len(lines)).reshape(len(columns), -1).T
        flat = pc.take(pa.concat_arrays(columns, **_POOL), _indices(places), **_POOL)
        return cls(flat, len(columns), lines)

    @classmethod
    def joined(cls, parts: Sequence["Cells"]) -> "Cells":
        if len(parts) == 1:
            return parts[0]
        flat = pa.concat_arrays([part.flat for part in parts], **_POOL)
        return cls(flat, parts[0].width, np.concatenate([part.lines for part in parts]))

    @property
    def size(self) -> int:
        """In bytes."""
        return self.flat.nbytes

    def columns(self, columns: Sequence[int]) -> "Cells":
        return Cells(self._columns(columns), len(columns), self.lines)

    def taken(self, rows: Array) -> "Cells":
        every = np.arange(self.width)
        return self.gathered(rows[:, None] + 0 * every, every, self.lines[rows])

    def gathered(self, rows: Array, columns: Array, lines: Array) -> "Cells":
        """A table whose cell (i, j) is the one at `rows[i, j]` and `columns[j]`."""
        flat = pc.take(self.flat, _indices(self.width * rows + columns), **_POOL)
        return Cells(flat, len(columns), lines)

    def first_difference(self, column: int, other: int) -> int | None:
        """The row at which two columns differ."""
        if self._columns([column]).equals(self._columns([other])):
            return None
        pairs = enumerate(self.table([column, other]))
        return next((row for row, (own, theirs) in pairs if own != theirs), None)

    def table(self, columns: Sequence[int]) -> list[list[str]]:
        """The texts, row by row."""
        texts, width = _texts(self._columns(columns)), len(columns)
        return [texts[start : start + width] for start in range(0, len(texts), width)]

    def rows(self, start: int, stop: int | None = None) -> "Cells":
        start, stop, _ = slice(start, stop).indices(len(self.lines))
        flat = self.flat[start * self.width : stop * self.width]
        return Cells(flat, self.width, self.lines[start:stop])

    def texts(self, column: int) -> list[str]:
        return _texts(self._columns([column]))

    def labels(self, column: int) -> tuple[list[str], Array]:
        """The different texts in a column as they first appear, and which each row has."""
        coded = pc.dictionary_encode(self._columns([column]), **_POOL)
        texts = [unicodedata.normalize("NFC", text) for text in _texts(coded.dictionary)]
        numbers = {text: number for number, text in enumerate(dict.fromkeys(texts))}
        codes = np.array([numbers[text] for text in texts])
        return list(numbers), codes[_values(coded.indices, np.int32)]

    def numbers(self, columns: Sequence[int], mark: str = ".", words: bool = True) -> Array | None:
        """Shaped (row, column), or None if some cell needs a closer look."""
        if len(set(columns)) == self.width and list(columns) != sorted(columns):
            # Numbers are far quicker to rearrange than texts.
            values = self.numbers(range(self.width), mark, words)
            return None if values is None else values.take(columns, axis=1)
        flat = self._columns(columns)
        if mark == ",":
            if pc.match_substring(flat, ".", **_POOL).true_count:
                return None
            flat = pc.replace_substring(flat, ",", ".", **_POOL)
        values = _converted(flat)
        if values is None:
            flat = pc.ascii_trim_whitespace(flat, **_POOL)
            values = _converted(_without_words(flat) if words else flat)
        return None if values is None else values.reshape(len(self.lines), len(columns))

    def _columns(self, columns: Sequence[int]) -> Any:
        if len(columns) == self.width and np.array_equal(columns, np.arange(self.width)):
            return self.flat
        places = self.width * np.arange(len(self.lines))[:, None] + np.array(columns, int)
        return pc.take(self.flat, _indices(places), **_POOL)


def _offsets(strings: Any) -> Array:
    return np.frombuffer(strings.buffers()[1], np.int64)[strings.offset :][: len(strings) + 1]


def _converted(flat: Any) -> Array | None:
    try:
        pc.cast(flat[:_TRIAL_CELLS], pa.float64(), **_POOL)
        return _values(pc.cast(flat, pa.float64(), **_POOL), np.float64)
    except pa.ArrowInvalid:
        return None


def _without_words(flat: Any) -> Any:
    """TRUE, NA and the like, as digits."""
    found = pc.index_in(pc.ascii_lower(flat, **_POOL), _strings(list(numerals.WORDS)), **_POOL)
    digits = pc.take(_strings(list(map(str, numerals.WORDS.values()))), found, **_POOL)
    return pc.coalesce(digits, flat, **_POOL)
