"""One CmdStan CSV file: an output file or a diagnostic file."""

import math
import re
from pathlib import PureWindowsPath

import numpy as np

from streamcv.files.text.cells import Cells
from streamcv.files.text.lines import Chunk, Line, Tail
from streamcv.files.text.packing import unpacked_name
from streamcv.state import Array

_SETTING = re.compile(r"#\s*(\w+)\s*=\s*(.*?)(?:\s*\(Default\))?\s*")


class StanCsv:
    def __init__(self, tail: Tail) -> None:
        self.tail = tail
        self.settings: dict[str, str] = {}
        self.names: list[str] = []
        self._cells: Cells | None = None
        self.has_trailer = False
        self._section = ""

    @property
    def rows(self) -> int:
        """Read but not yet taken."""
        return len(self._cells.lines) if self._cells else 0

    @property
    def ended(self) -> bool:
        return self.has_trailer or self.tail.ended

    @property
    def sampler_columns(self) -> int:
        return next(
            (i for i, name in enumerate(self.names) if not name.endswith("__")), len(self.names)
        )

    @property
    def warmup_rows(self) -> int:
        # Without a step size the sampler was fixed_param, which has no warm-up to save.
        if (
            self.settings.get("save_warmup", "0").lower() not in ("1", "true")
            or "stepsize__" not in self.names
        ):
            return 0
        return self._thinned("num_warmup" if "num_warmup" in self.settings else "warmup")

    @property
    def total_rows(self) -> int | None:
        return (
            self.warmup_rows + self._thinned("num_samples")
            if "num_samples" in self.settings
            else None
        )

    @property
    def coordinates(self) -> list[str]:
        """Of a diagnostic file. A model's own names can begin with p_ or g_, so go by position."""
        names = self.names[self.sampler_columns :]
        first = names[: len(names) // 3]
        shaped = names == [f"{prefix}{name}" for prefix in ("", "p_", "g_") for name in first]
        return first if shaped else []

    @property
    def is_diagnostic(self) -> bool:
        """Whether it has that shape, and is not plainly the run's output file."""
        if not (self.coordinates and self.settings.get("diagnostic_file")):
            return False
        return self._is_named_in("diagnostic_file") or not self._is_named_in("output.file")

    def read(self) -> None:
        """Call it only when there are no `rows`."""
        chunk = self.tail.read()
        if self.names and chunk.whole and not (self.has_trailer or "#" in chunk.text):
            self._cells = Cells.split(chunk.text, ",", len(self.names), chunk.first)
        if not self.rows and (lines := self._rows_in(chunk)):
            self._cells = self._split(lines)

    def first_row(self) -> Array:
        """Of those that are read. It stays to be taken."""
        cells = self._cells
        values = self.take(1, list(range(len(self.names))))[1]
        self._cells = cells
        return values[0]

    def take(self, count: int, columns: list[int]) -> tuple[Array, Array]:
        """The next rows' line numbers, and their values in `columns`."""
        assert self._cells
        cells, self._cells = self._cells.rows(0, count), self._cells.rows(count)
        if (values := cells.numbers(columns, words=False)) is None:
            rows = zip(cells.lines.tolist(), *map(cells.texts, columns), strict=True)
            values = np.array([[self._number(line, text) for text in row] for line, *row in rows])
        return cells.lines, values

    def _rows_in(self, chunk: Chunk) -> list[Line]:
        rows = []
        for line in chunk.lines():
            if line.is_comment:
                self._comment(line.text.strip())
            elif not line.text.strip() or not line.whole:
                continue
            elif self.has_trailer:
                cause = "there is more after the end of the run; give each run as a file of its own"
                raise self.tail.fault(line, cause)
            elif self.names:
                rows.append(line)
            else:
                self._header(line)
        return rows

    def _split(self, lines: list[Line]) -> Cells:
        width, numbers = len(self.names), [line.number for line in lines]
        if cells := Cells.split("".join(f"{line.text}\n" for line in lines), ",", width, 0):
            return cells._replace(lines=np.array(numbers))
        rows = [line.text.split(",") for line in lines]
        for line, row in zip(lines, rows, strict=True):
            if len(row) != width:
                raise self.tail.fault(line, f"it has {len(row)} values for {width} columns")
        return Cells.of(rows, width, numbers)

    def _number(self, line: int, text: str) -> float:
        try:
            return float(text)
        except ValueError:
            raise self.tail.fault(line, f"{text!r} is not a number as CmdStan writes one") from None

    def _is_named_in(self, setting: str) -> bool:
        """With several chains, CmdStan takes a list of names, or adds _1, _2 and so on to one."""
        stems = {PureWindowsPath(name).stem for name in self.settings.get(setting, "").split(",")}
        own = unpacked_name(self.tail.path).stem
        return bool(stems & {own, re.sub(r"_\d+$", "", own)})

    def _comment(self, text: str) -> None:
        if "Elapsed Time" in text:
            self.has_trailer = True
        elif text[1:].strip() in ("data", "output"):
            self._section = text[1:].strip()
        elif not self.names and (hit := _SETTING.fullmatch(text)):
            self.settings.setdefault(
                f"{self._section}.file" if hit[1] == "file" else hit[1], hit[2]
            )

    def _header(self, line: Line) -> None:
        if (method := self.settings.get("method", "sample")) != "sample":
            raise self.tail.fault(
                None, f"it comes from method={method}, and only method=sample gives MCMC draws"
            )
        self.names = [name.strip() for name in line.text.split(",")]
        if self.names[0] != "lp__" or len(set(self.names)) < len(self.names):
            raise self.tail.fault(
                line, "this is not a header as CmdStan writes it; use the file that CmdStan wrote"
            )

    def _thinned(self, key: str) -> int:
        steps, thin = self.settings.get(key, ""), self.settings.get("thin", "1")
        if not (steps.isdecimal() and thin.isdecimal() and int(thin)):
            raise self.tail.fault(
                None,
                f"its header has no valid {key} and thin, so its draws cannot be told from warm-up",
            )
        return math.ceil(int(steps) / int(thin))
