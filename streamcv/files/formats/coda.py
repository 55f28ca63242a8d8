"""The CODA files of JAGS and BUGS: for each chain, all of one variable and then all of the next.

A chain is spooled to a temporary file, so that it can be read by step in bounded memory.
"""

import re
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

from streamcv.files.formats import coda_index
from streamcv.files.reading import NO_GRADIENTS, Contents, Format, Reader, Reading
from streamcv.files.text import numerals
from streamcv.files.text.cells import Cells
from streamcv.files.text.lines import Chunk, Head, Tail
from streamcv.names import selected
from streamcv.state import Array, Block, Layout

# Conventions. Values in a block (8 MiB), which bounds memory; but a very wide chain takes this many
# rows even so, since each variable costs a seek.
_VALUES_AT_ONCE, _FEWEST_ROWS = 2**20, 16
# A spooled row is a step and a value, as float64.
_ROW_BYTES = 16


def recognises(head: Head) -> bool:
    return coda_index.is_index(head) or _is_chain(head)


def _is_chain(head: Head) -> bool:
    # A comment above the rows would be NumPy's header.
    first = head.lines[0].text if head.lines else ""
    return bool(re.fullmatch(r"\s*\d+\s+\S+\s*", first)) and _is_value(first.split()[1])


def _is_value(cell: str) -> bool:
    return numerals.is_number(cell) or numerals.is_missing(cell)


def reader(tail: Tail, name: str, reading: Reading) -> Reader:
    head = tail.peek()
    return (_IndexReader if head and coda_index.is_index(head) else _ChainReader)(
        tail, name, reading
    )


def _contents(path: Path) -> Contents:
    index = coda_index.index_of(path, [])
    return Contents("draws" if index and "index0." not in index.name else "other")


FORMAT = Format("coda", recognises, reader, _contents)


class _IndexReader(Reader):
    """It only brings in its chains, unless some were given."""

    def advance(self) -> None:
        path, given = self.tail.path, self.reading.given
        if not any(each != path and coda_index.index_of(each, given) == path for each in given):
            if not (chains := coda_index.chains_of(path)):
                raise self.tail.fault(
                    None, "it is a CODA index, with no draws. Give its chains too"
                )
            given += chains
        self.done = True


class _ChainReader(Reader):
    def __init__(self, tail: Tail, name: str, reading: Reading) -> None:
        super().__init__(tail, name, reading)
        self._spool, self._rows = tempfile.TemporaryFile(), 0  # noqa: SIM115
        self._spans: dict[str, range] = {}
        self._taken = 0

    @property
    def behind(self) -> bool:
        return self.tail.waiting or bool(self._spans)

    @property
    def unread(self) -> bool:
        return self.behind

    def advance(self) -> None:
        if self._spans:
            self._take()
            return
        rows = self._parsed(self.tail.read())
        self._spool.write(rows.tobytes())
        self._rows += len(rows)
        if self.tail.ended or (self.tail.follows and not self.tail.waiting):
            self._begin()

    def close(self) -> None:
        self._spool.close()
        super().close()

    def _parsed(self, chunk: Chunk) -> Array:
        cells = Cells.split(chunk.text, " ", 2, chunk.first) if chunk.whole else None
        if cells and (values := cells.numbers([0, 1])) is not None:
            return values
        rows = []
        for line in chunk.lines():
            if line.is_comment or not (pair := line.text.split()):
                continue
            try:
                step, value = (numerals.value(cell, ".") for cell in pair)
            except ValueError:
                raise self.tail.fault(
                    line, "a CODA chain has a step and a value on each line"
                ) from None
            rows.append((step, value))
        return np.array(rows, float).reshape(-1, 2)

    def _begin(self) -> None:
        """JAGS writes the files when it ends. They are whole once they agree."""
        tail, reading = self.tail, self.reading
        if (path := coda_index.index_of(tail.path, reading.given)) is None:
            raise tail.fault(
                1,
                "there are numbers where the column names should be. If it is a CODA chain, give "
                "its index file too",
            )
        index = tail.beside(path, follow=False)
        with closing(index.source):
            try:
                spans = coda_index.entries(index)
            except ValueError:
                if tail.ended:
                    raise
                return
        if (rows := max((span.stop for span in spans.values()), default=0)) != self._rows:
            if tail.ended:
                raise tail.fault(None, f"it has {self._rows} rows, but {path} lists {rows}")
            return
        names = list(spans)
        try:
            self._spans = {names[i]: spans[names[i]] for i in selected(names, reading.select)}
        except ValueError as error:
            raise tail.fault(None, str(error)) from None
        self.expect(Layout(tuple(self._spans)))
        self.open_chain(self.name)
        reading.chains.hint = NO_GRADIENTS
        reading.tell(f"{tail.name} is a CODA chain, with the index {path}.")

    def _take(self) -> None:
        (first, length), size = next(iter(self._spans.items())), _VALUES_AT_ONCE // len(self._spans)
        which, parts = slice(self._taken, self._taken + max(size, _FEWEST_ROWS)), list[Array]()
        for name, span in self._spans.items():
            self._spool.seek(_ROW_BYTES * span[which].start)
            parts.append(
                np.frombuffer(self._spool.read(_ROW_BYTES * len(span[which]))).reshape(-1, 2)
            )
            if len(span) != len(length) or not np.array_equal(parts[-1][:, 0], parts[0][:, 0]):
                raise self.tail.fault(
                    None,
                    f"{name} and {first} were not saved at the same steps. Use --select to choose "
                    "variables that were",
                )
        if not (np.diff(parts[0][:, 0]) > 0).all():
            raise self.tail.fault(
                None, f"the steps of {first} do not rise: is its index another's?"
            )
        values = np.column_stack([part[:, 1] for part in parts])
        self.reading.chains.add(self.name, Block(values, values[:, :0], values[:, :0]))
        self._taken += len(values)
        if self._taken == len(length):
            self.finish()
