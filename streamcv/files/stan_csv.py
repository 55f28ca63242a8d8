"""One CmdStan CSV file: an output file or a diagnostic file."""

import math
import re
from collections import deque
from contextlib import suppress
from pathlib import PureWindowsPath

import numpy as np

from streamcv.files.lines import Line, Tail
from streamcv.state import Array

_SETTING = re.compile(r"#\s*(\w+)\s*=\s*(.*?)(?:\s*\(Default\))?\s*")


class StanCsv:
    def __init__(self, tail: Tail) -> None:
        self.tail = tail
        self.settings: dict[str, str] = {}
        self.names: list[str] = []
        self.rows: deque[Line] = deque()
        """Read but not yet taken."""
        self.has_trailer = False
        self._section = ""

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

    def absorb(self, lines: list[Line]) -> None:
        for line in lines:
            text = line.text.strip()
            if line.is_comment:
                self._comment(text)
            elif not text or not line.whole:
                continue
            elif self.has_trailer:
                raise self.tail.fault(
                    line,
                    "there is more after the end of the run; give each run as a file of its own",
                )
            elif self.names:
                self.rows.append(line)
            else:
                self._header(line)

    def take(self, count: int, columns: list[int]) -> tuple[list[Line], Array]:
        """The next rows, and their values in `columns`."""
        lines = [self.rows.popleft() for _ in range(count)]
        texts = [line.text for line in lines]
        if all(text.count(",") == len(self.names) - 1 for text in texts):
            with suppress(ValueError):
                return lines, np.loadtxt(
                    texts, comments=None, delimiter=",", usecols=columns, ndmin=2
                )
        return lines, self._line_by_line(lines)[:, columns]

    def _line_by_line(self, lines: list[Line]) -> Array:
        """Slower, but it names a fault."""
        values = np.empty((len(lines), len(self.names)))
        for row, line in zip(values, lines, strict=True):
            cells = line.text.split(",")
            if len(cells) != len(row):
                raise self.tail.fault(line, f"it has {len(cells)} values for {len(row)} columns")
            try:
                row[:] = cells
            except ValueError as error:
                cell = str(error).rpartition(": ")[2]
                raise self.tail.fault(
                    line, f"{cell} is not a number as CmdStan writes one"
                ) from None
        return values

    def _is_named_in(self, setting: str) -> bool:
        """With several chains, CmdStan takes a list of names, or adds _1, _2 and so on to one."""
        stems = {PureWindowsPath(name).stem for name in self.settings.get(setting, "").split(",")}
        return bool(stems & {self.tail.path.stem, re.sub(r"_\d+$", "", self.tail.path.stem)})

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
