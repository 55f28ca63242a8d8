"""Parquet and Arrow files, and data frames. Their values become cells, and go the way of a CSV's.

Arrow prints a float64 with the fewest digits that read back exactly, so nothing is rounded.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcv.files import limits
from streamcv.files.text.cell_source import CellSource
from streamcv.files.text.cells import Cells
from streamcv.files.text.header import Header
from streamcv.files.text.lines import Line, Tail
from streamcv.names import element_names

# A convention, which bounds the memory.
_CELLS_AT_ONCE = 2**18
_PANDAS_INDEX = "__index_level_0__"


class Columnar(CellSource):
    """Of a `frame` if there is one, and otherwise of the file."""

    def __init__(self, tail: Tail, frame: Any = None) -> None:
        super().__init__(tail)
        tail.unit, self._rows, self._ended = "row", 0, False
        tail.source.close()
        self._batches = self._of_file() if frame is None else _batches(_as_arrow(frame))

    @property
    def ended(self) -> bool:
        return self._ended

    @property
    def waiting(self) -> bool:
        return not self._ended

    def read(self) -> Iterator[Cells | None]:
        try:
            batch = next((each for each in self._batches if each.num_rows), None)
            pairs = zip(batch.schema.names, batch.columns, strict=True) if batch else ()
            columns = [part for name, column in pairs for part in _flattened(name, column)]
        except (pa.ArrowException, OSError) as error:
            raise self.tail.fault(None, f"it is damaged or half written ({error})") from None
        if batch is None or not columns:
            if not self._rows:
                raise self.tail.fault(None, "it has no rows")
            self._ended = True
            yield None
            return
        # pandas writes its row numbers last.
        columns.sort(key=lambda pair: pair[0] != _PANDAS_INDEX)
        names = ["" if name == _PANDAS_INDEX else name for name, _ in columns]
        limits.check_columns(self.tail, None, len(names))
        self.header = self.header or Header(Line(0, ""), names, "")
        first, self._rows = self._rows + 1, self._rows + batch.num_rows
        if names != self.header.names:
            raise self.tail.fault(first, "a column of lists changes its length")
        yield Cells.of_columns(
            [_texts(each) for _, each in columns], np.arange(first, self._rows + 1)
        )

    def _of_file(self) -> Iterator[Any]:
        from pyarrow import parquet

        if not (path := self.tail.path).is_file():
            raise self.tail.fault(None, "Parquet and Arrow cannot be piped; name the file")
        with path.open("rb") as opened:
            if opened.read(4) != b"PAR1":
                reader = pa.ipc.open_file(opened)
                for index in range(reader.num_record_batches):
                    yield from _batches(pa.Table.from_batches([reader.get_batch(index)]))
                return
            file = parquet.ParquetFile(opened)
            about, columns = file.metadata, max(file.metadata.num_columns, 1)
            limits.check_columns(self.tail, None, columns)
            sizes = (about.row_group(i).total_byte_size for i in range(about.num_row_groups))
            try:
                limits.check_expansion(
                    path.stat().st_size, max(2 * about.num_rows * columns, sum(sizes))
                )
            except ValueError as error:
                raise self.tail.fault(None, str(error)) from None
            yield from file.iter_batches(max(_CELLS_AT_ONCE // columns, 64), use_threads=False)


def is_frame(draws: Any) -> bool:
    library = type(draws).__module__.partition(".")[0]
    # Asked of the type, since a lazy frame would work its columns out.
    return hasattr(type(draws), "columns") and (
        library in ("pandas", "polars", "pyarrow") or hasattr(draws, "__arrow_c_stream__")
    )


def _as_arrow(frame: Any) -> Any:
    if not hasattr(frame, "iloc"):
        return pa.table(frame.collect() if hasattr(frame, "collect") else frame)
    # pandas may keep the chain and the draw in its index, and allows a name twice.
    index, names, columns = frame.index, list[str](), []
    for level, name in enumerate(index.names):
        is_shuffled = index.nlevels == 1 and not index.is_monotonic_increasing
        if name not in frame.columns and (name is not None or is_shuffled):
            names.append("" if name is None else str(name))
            columns.append(index.get_level_values(level))
    for position, name in enumerate(frame.columns):
        names.append(_column_name(name, frame.columns.names))
        columns.append(frame.iloc[:, position])
    return pa.Table.from_arrays(list(map(_from_pandas, columns)), names)


def _column_name(label: Any, levels: list[Any]) -> str:
    """After `pivot(columns="chain")`, one level of the labels is the chain."""
    if "chain" not in levels:
        return f"x[{label}]" if isinstance(label, int) else str(label)
    parts = list(label) if isinstance(label, tuple) else [label]
    chain = parts.pop(levels.index("chain"))
    return ".".join(map(str, [f"chain{chain}", *parts]))


def _from_pandas(column: Any) -> Any:
    try:
        return pa.array(column)
    except pa.ArrowException:
        return pa.array(list(map(str, column)))


def _batches(table: Any) -> Iterator[Any]:
    size = max(_CELLS_AT_ONCE // max(table.num_columns, 1), 64)
    for start in range(0, table.num_rows, size):
        yield from table.slice(start, size).combine_chunks().to_batches()


def _flattened(name: str, column: Any) -> list[tuple[str, Any]]:
    """A column of lists of one length is a column for each entry."""
    kinds = pa.types.is_list, pa.types.is_large_list, pa.types.is_fixed_size_list
    shape, values = list[int](), column
    while any(kind(values.type) for kind in kinds):
        lengths = pc.unique(pc.list_value_length(values)).to_pylist()
        if len(lengths) > 1 or not lengths[0]:
            return [(name, column)]
        shape, values = [*shape, lengths[0]], values.flatten()
    if not shape:
        return [(name, column)]
    names = element_names(name, shape)
    rows = len(names) * np.arange(len(column))
    return [(own, values.take(rows + index)) for index, own in enumerate(names)]


def _texts(column: Any) -> Any:
    # Widened first, a float32 is still known for one.
    column = column.cast(pa.float64()) if pa.types.is_floating(column.type) else column
    try:
        return column.cast(pa.large_string()).fill_null("")
    except pa.ArrowException:
        return pa.array([f"<{column.type}>"] * len(column), pa.large_string())
