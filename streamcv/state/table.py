"""An immutable table that grows cheaply at the end."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from streamcv.state.layout import Array

# A convention. Joining larger chunks would cost more in fresh memory than it saves a reader.
_LARGEST_TO_JOIN = 2**18


@dataclass(frozen=True, eq=False)
class Table:
    """Rows held in chunks. Small ones are joined in pairs, so a row is copied O(log n) times."""

    width: int
    chunks: tuple[Array, ...] = ()

    @classmethod
    def of(cls, rows: Array) -> "Table":
        return cls(rows.shape[1]).appended(rows)

    @property
    def count(self) -> int:
        return sum(map(len, self.chunks))

    def appended(self, rows: Array) -> "Table":
        if not len(rows):
            return self
        chunks = [*self.chunks, rows]
        while len(chunks) > 1 and chunks[-2].nbytes <= min(chunks[-1].nbytes, _LARGEST_TO_JOIN):
            chunks[-2:] = [np.concatenate(chunks[-2:])]
        return Table(self.width, tuple(chunks))

    def columns(self, which: slice | Array = slice(None), *extra: Array) -> Array:
        """Some columns of all rows, and then of `extra`. Never write to it: it may be a view."""
        # Indexing by an array would give columns that are slow to gather and to use.
        parts = [
            rows[:, which] if isinstance(which, slice) else rows.take(which, axis=1)
            for rows in (*self.chunks, *extra)
            if len(rows)
        ]
        if len(parts) == 1:
            return parts[0]
        return np.concatenate(parts) if parts else np.empty((0, self.width))[:, which]

    def rows(self, which: Array, columns: slice) -> Array:
        """A copy of the rows at these rising positions."""
        parts, start = [np.empty((0, self.width))[:, columns]], 0
        for chunk in self.chunks:
            own = which[(start <= which) & (which < start + len(chunk))]
            parts.append(chunk[own - start, columns])
            start += len(chunk)
        return np.concatenate(parts)

    def split(self, starts: Iterable[int]) -> Iterator["Table"]:
        """Cut at these rising positions, as by `np.split`. Nothing is copied."""
        waiting, done = list(reversed(self.chunks)), 0
        for start in starts:
            taken = []
            while waiting and done < start:
                chunk = waiting.pop()
                if len(chunk) > start - done:
                    waiting.append(chunk[start - done :])
                    chunk = chunk[: start - done]
                taken.append(chunk)
                done += len(chunk)
            yield Table(self.width, tuple(taken))
        yield Table(self.width, tuple(reversed(waiting)))

    def array(self, *extra: Array) -> Array:
        return self.columns(slice(None), *extra)
