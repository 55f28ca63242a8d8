"""Whole lines from a file that is still growing, or from a pipe."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from streamcv.files.inflow import STDIN, Inflow

_LONGEST_LINE = 2**26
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
    def __init__(self, path: Path, *, follow: bool, encoding: str | None = None) -> None:
        self.path, self.inflow, self._encoding = path, Inflow(path, follow=follow), encoding
        self.name = "standard input" if path == STDIN else str(path)
        self._decoder: codecs.IncrementalDecoder | None = None
        self._rest, self._count = "", 0
        if encoding:
            try:
                "".encode(encoding)
            except LookupError:
                raise ValueError(f"there is no encoding {encoding!r}; try cp1252") from None

    @property
    def ended(self) -> bool:
        return self.inflow.ended

    def fault(self, line: Line | None, cause: str) -> ValueError:
        return ValueError(
            f"{self.name}, line {line.number}: {cause}" if line else f"{self.name}: {cause}"
        )

    def read(self) -> list[Line]:
        """The lines completed by at most one more megabyte."""
        try:
            data = self.inflow.read()
        except ValueError as error:
            raise self.fault(None, str(error)) from None
        if self._decoder is None:
            if self.inflow.count < 4 and not self.ended:
                return []
            self._decoder = self._choose_decoder()
            data = self.inflow.head[: self.inflow.count - len(data)] + data
        try:
            text = self._rest + self._decoder.decode(data, final=self.ended)
        except UnicodeError as error:
            raise self.fault(
                None, f"it is cut short or wrongly encoded after line {self._count}"
            ) from error
        # A carriage return at the very end may be half of a CRLF.
        held = "\r" if text.endswith("\r") and not self.ended else ""
        text = text.removesuffix(held).replace("\r\n", "\n").replace("\r", "\n")
        *whole, self._rest = text.split("\n")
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

    def _choose_decoder(self) -> codecs.IncrementalDecoder:
        head = self.inflow.head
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
