"""Whole lines from a file that is still growing, or from a pipe."""

import codecs
import re
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from streamcv.files import limits
from streamcv.files.text import binary
from streamcv.files.text.byte_source import STDIN, ByteSource

# The most text that is read ahead in search of a first line that is not a comment.
_MOST_PEEKED = 2**24
# The lines that a format may need to see.
_LINES_PEEKED = 100
# Enough of the start to tell binary data from text.
_JUDGED_CHARACTERS = 1024
# A spreadsheet's error values, such as #N/A and #DIV/0!, do not start comments.
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")
# A program may colour its output even into a pipe.
_COLOUR = re.compile("\x1b\\[[0-9;]*m")
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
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


class Chunk(NamedTuple):
    """Consecutive lines."""

    first: int
    """The number of the first."""
    text: str
    whole: bool = True
    """Whether the last has its line end."""
    last: bool = False
    """Whether the file ends with it."""

    @property
    def has_long_line(self) -> bool:
        """Whether one may be over the limit on columns, and so too costly to split unseen."""
        size = limits.MOST_COLUMNS
        starts = range(0, len(self.text) - size, size)
        return any(self.text.find("\n", start, start + size) < 0 for start in starts)

    def apart_from_unended(self) -> list["Chunk"]:
        return [self] if self.whole else self._parts(self.text.rfind("\n") + 1)

    def cut(self, size: int) -> list["Chunk"]:
        """In two, at the first line end after so many characters."""
        end = self.text.find("\n", size) + 1
        return self._parts(end) if 0 < end < len(self.text) else [self]

    def _parts(self, end: int) -> list["Chunk"]:
        ended = self.text[:end]
        rest = self._replace(first=self.first + ended.count("\n"), text=self.text[len(ended) :])
        return [Chunk(self.first, ended), rest]

    def lines(self) -> Iterator[Line]:
        *ended, last = self.text.split("\n")
        yield from (Line(number, text) for number, text in enumerate(ended, self.first) if text)
        if last:
            yield Line(self.first + len(ended), last, whole=False)


class Head(NamedTuple):
    """The start of a file, by which a format recognises it."""

    lines: list[Line]
    """The first that are not blank."""
    binary: str = ""
    path: Path = STDIN

    @property
    def texts(self) -> list[str]:
        """Of the lines that are no comments."""
        return [line.text.strip() for line in self.lines if not line.is_comment]


class Tail:
    def __init__(self, path: Path, *, follow: bool, encoding: str | None = None) -> None:
        self.path, self.source, self._encoding = path, ByteSource(path, follow=follow), encoding
        self.name = "standard input" if path == STDIN else str(path)
        self.follows, self.unit = follow, "line"
        self._decoder: codecs.IncrementalDecoder | None = None
        self._binary: tuple[str, str] | None = None
        self._start, self._text, self._count = b"", "", 0
        self._peeked = False
        if encoding:
            try:
                "".encode(encoding)
            except LookupError:
                raise ValueError(f"there is no encoding {encoding!r}; try cp1252") from None

    @property
    def ended(self) -> bool:
        return self.source.ended and not self._peeked

    @property
    def waiting(self) -> bool:
        return self.source.waiting or self._peeked

    def beside(self, path: Path, *, follow: bool) -> "Tail":
        """Of another file of the same run."""
        return Tail(path, follow=follow, encoding=self._encoding)

    def place(self, line: Line | int | None) -> str:
        number = line.number if isinstance(line, Line) else line
        return f"{self.name}, {self.unit} {number}" if number else self.name

    def fault(self, line: Line | int | None, cause: str) -> ValueError:
        return ValueError(f"{self.place(line)}: {cause}")

    def peek(self) -> Head | None:
        """The start, once that has a line that is no comment. `read` will still give it all."""
        self._pull()
        whole = self._text if self.source.ended else self._text[: self._text.rfind("\n") + 1]
        lines = []
        for line in Chunk(1, whole).lines():
            lines += [line] * bool(line.text.strip())
            if len(lines) >= _LINES_PEEKED and not lines[-2].is_comment:
                break
        head = Head(lines, self._binary[0] if self._binary else "", self.path)
        self._peeked = (
            bool(head.texts or head.binary or self.source.ended) or len(whole) > _MOST_PEEKED
        )
        return head if self._peeked else None

    def read(self) -> Chunk:
        """The lines completed by one more read."""
        if not self._peeked:
            self._pull()
        self._peeked = False
        if self._binary:
            raise self.fault(None, "it is {}, not text. {}".format(*self._binary))
        # A last line is surely half written if its compressed stream is.
        whole = not self.source.ended or self.source.cut_short or self._text[-1:] in "\n"
        end = self._text.rfind("\n") + 1 if whole else len(self._text)
        chunk = Chunk(self._count + 1, self._text[:end], whole, self.ended)
        self._text = self._text[end:]
        self._count += chunk.text.count("\n")
        return chunk

    def whole(self) -> list[Line]:
        """Of a small file, the lines that are not blank."""
        with closing(self.source):
            lines = []
            while not self.ended:
                lines += [line for line in self.read().lines() if line.text.strip()]
                limits.check_columns(self, None, len(lines))
        return lines

    def _pull(self) -> None:
        try:
            data = self.source.read()
        except ValueError as error:
            raise self.fault(None, str(error)) from None
        ended = self.source.ended
        if first := self._decoder is None:
            data = self._start = self._start + data
            if len(data) < 4 and not ended:
                return
        self._decoder, self._start = self._decoder or self._new_decoder(data), b""
        if first and (kind := binary.known_kind(data)):
            self._binary = kind
        if self._binary:
            return
        try:
            text = self._text + self._decoder.decode(
                data, final=ended and not self.source.cut_short
            )
        except UnicodeError as error:
            cause = f"it is cut short or wrongly encoded after line {self._count}"
            raise self.fault(None, cause) from error
        if first:
            self._binary = binary.unknown_kind(text[:_JUDGED_CHARACTERS])
        if "\r" in text:
            # One at the very end may be half of a CRLF.
            held = "\r" if text.endswith("\r") and not ended else ""
            text = text.removesuffix(held).replace("\r\n", "\n").replace("\r", "\n") + held
        self._text = text = _COLOUR.sub("", text) if "\x1b" in text else text
        if len(text) - text.rfind("\n") > limits.LONGEST_LINE:
            number = self._count + text.count("\n") + 1
            raise self.fault(
                number, f"the line is over the limit of {limits.LONGEST_LINE >> 20} MiB"
            )

    def _new_decoder(self, head: bytes) -> codecs.IncrementalDecoder:
        encoding = next(
            (name for mark, name in _BYTE_ORDER_MARKS.items() if head.startswith(mark)),
            self._encoding,
        )
        # Without a mark, UTF-16 shows by a zero in every other byte.
        for name, zeros, others in (
            ("le", head[1:16:2], head[:16:2]),
            ("be", head[:16:2], head[1:16:2]),
        ):
            if encoding is None and zeros[:1] == b"\0" and all(others):
                encoding = f"utf-16-{name}"
        # Bytes that do not decode matter only in a name, where the reader refuses them.
        return codecs.getincrementaldecoder(encoding or "utf-8")("surrogateescape")


def head_of(path: Path, encoding: str | None = None) -> Head:
    """Of a regular file, as it is now."""
    tail = Tail(path, follow=False, encoding=encoding)
    with closing(tail.source):
        while (head := tail.peek()) is None:
            pass
    return head


def require_decoded(tail: Tail, line: Line | int, text: str) -> None:
    if re.search("[\udc80-\udcff\0]", text):
        raise tail.fault(
            line, "it is not UTF-8 text. Save it as UTF-8, or give follow its --encoding"
        )
