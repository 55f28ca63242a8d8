"""Whole lines from a file that is still growing, or from a pipe."""

import codecs
import os
import re
import select
import stat
from pathlib import Path
from typing import NamedTuple

STDIN = Path("-")

_READ_BYTES = 2**20
_LONGEST_LINE = 2**26
_HEAD_BYTES = 1024
_LINE_END = re.compile(r"\r\n|\r|\n")
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip or spreadsheet file",
    b"\x1f\x8b": "compressed",
    b"\xd0\xcf\x11": "a spreadsheet",
}


class Line(NamedTuple):
    number: int
    text: str
    whole: bool = True
    """False for a last line with no line end, which may be half written."""

    @property
    def is_comment(self) -> bool:
        """A row that begins with a spreadsheet's #N/A or #DIV/0! is still a row."""
        return bool(_COMMENT.match(self.text))


class Tail:
    """With `follow`, the end of a file is only a pause, and a missing file is waited for."""

    def __init__(self, path: Path, *, follow: bool, encoding: str | None = None) -> None:
        self.path, self._follow, self._encoding = path, follow, encoding
        self.name = "standard input" if path == STDIN else str(path)
        self.ended = False
        self.bytes_read = 0
        self._descriptor: int | None = None
        self._decoder: codecs.IncrementalDecoder | None = None
        self._head, self._rest, self._count = b"", "", 0
        if encoding:
            try:
                "".encode(encoding)
            except LookupError:
                raise ValueError(f"there is no encoding {encoding!r}; try cp1252") from None

    def fault(self, line: Line | None, cause: str) -> ValueError:
        return ValueError(
            f"{self.name}, line {line.number}: {cause}" if line else f"{self.name}: {cause}"
        )

    def read(self) -> list[Line]:
        """The lines completed by at most one more megabyte."""
        data = b"" if self.ended else self._read_bytes()
        self.bytes_read += len(data)
        self._head += data[: _HEAD_BYTES - len(self._head)]
        if self._decoder is None:
            if self.bytes_read < 4 and not self.ended:
                return []
            self._decoder = self._choose_decoder()
            data = self._head[: self.bytes_read - len(data)] + data
        try:
            text = self._rest + self._decoder.decode(data, final=self.ended)
        except UnicodeError as error:
            raise self.fault(
                None, f"it is cut short or wrongly encoded after line {self._count}"
            ) from error
        # A carriage return at the very end may be half of a CRLF.
        held = "\r" if text.endswith("\r") and not self.ended else ""
        *whole, self._rest = _LINE_END.split(text.removesuffix(held))
        self._rest += held
        lines = [Line(number, line) for number, line in enumerate(whole, self._count + 1)]
        self._count += len(whole)
        if len(self._rest) > _LONGEST_LINE:
            raise self.fault(
                Line(self._count + 1, ""), f"the line is over {_LONGEST_LINE >> 20} MiB"
            )
        if self.ended and self._rest:
            lines.append(Line(self._count + 1, self._rest, whole=False))
            self._rest = ""
        return lines

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
        self._descriptor, self.ended = None, True

    def _read_bytes(self) -> bytes:
        if self._descriptor is None:
            if self._follow and self.path != STDIN and not self.path.exists():
                return b""
            if self.path.is_dir():
                raise self.fault(None, "it is a folder; name the files in it")
            self._descriptor = os.dup(0) if self.path == STDIN else os.open(self.path, os.O_RDONLY)
        status = os.fstat(self._descriptor)
        growing = self._follow and stat.S_ISREG(status.st_mode) and self.path != STDIN
        if growing:
            self._refuse_if_rewritten(self._descriptor, status)
        elif not select.select([self._descriptor], [], [], 0)[0]:
            return b""
        data = os.read(self._descriptor, _READ_BYTES)
        if not data and not growing:
            self.close()
        return data

    def _refuse_if_rewritten(self, descriptor: int, status: os.stat_result) -> None:
        replaced = self.path.exists() and not os.path.samestat(status, self.path.stat())
        if (
            replaced
            or status.st_size < self.bytes_read
            or os.pread(descriptor, len(self._head), 0) != self._head
        ):
            raise self.fault(
                None, "it was rewritten while being followed; start again for the new run"
            )

    def _choose_decoder(self) -> codecs.IncrementalDecoder:
        head = self._head
        for start, kind in _NOT_TEXT.items():
            if head.startswith(start):
                raise self.fault(None, f"it is {kind}, not text; save or unpack it as CSV")
        encoding = next(
            (name for mark, name in _MARKS.items() if head.startswith(mark)), self._encoding
        )
        if encoding is None and 0 in head[:2]:
            encoding = "utf-16-le" if head[0] else "utf-16-be"
        # Bytes that do not decode matter only in a name, where the reader refuses them.
        return codecs.getincrementaldecoder(encoding or "utf-8")("surrogateescape")


def require_decoded(tail: Tail, line: Line, text: str) -> None:
    if re.search("[\udc80-\udcff\0]", text):
        raise tail.fault(
            line, "it is not UTF-8 text. Save it as UTF-8, or give follow its --encoding"
        )
