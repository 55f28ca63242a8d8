"""Finding a table's header and delimiter, among the titles, options and comments around it."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from streamcv.files import limits
from streamcv.files.text import numerals
from streamcv.files.text.lines import Line, Tail, require_decoded

_DELIMITERS = ("\t", ";", ",", "|", " ")
# Lines of prose allowed above a table. More would delay the refusal of a file that has none.
_MOST_TITLE_LINES = 1000
# Of the comments, so many are kept from the start, and as many from the end.
_COMMENTS_KEPT = 5000
_OPTION = re.compile(r"\s*[^\W\d][^\t;,|:=]{0,80}[:=](\s|$)")
"""As in "Seed:  12345"."""

_SETTING = re.compile(r"\s*[^\W\d]\w*[\t ,;]+[-+.]?\d[\d.e+-]*\s*")
"""As in "seed 12". Under a header it is a row."""
_DIGITS = re.compile(r"[-+]?\d+")
_BARE_COMMA = re.compile(r",(?![^\[\]]{0,40}\])")

NO_NAMES = (
    "there are numbers where the column names should be. Add them or, for a GetDist chain, put its "
    ".paramnames file beside it"
)


class RowForm(NamedTuple):
    """How a program's rows may differ from its header."""

    sure_columns: int = 0
    """If rows may be of any length: how many first cells keep their places."""
    gap: int = 0
    """If not 0, the place of an empty cell that they may have and the header lacks."""


RowForms = Callable[[list[str]], RowForm]
"""From a header's names."""


class Header(NamedTuple):
    line: Line
    names: list[str]
    """A column of row names has the name ""."""
    delimiter: str
    has_row_names: bool = False
    """Whether the header is one name short, and the first cells are taken for row names."""
    rival: Line | None = None
    """Another line that has as many names."""


def split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        text = text.strip()
    if '"' not in text:
        return text.split() if delimiter == " " else text.split(delimiter)
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [text]


def filled(cells: Sequence[str]) -> int:
    """How many cells there are before any empty ones at the end."""
    return next((len(cells) - i for i, cell in enumerate(reversed(cells)) if cell.strip()), 0)


class HeaderSearch:
    """Give it lines until one is a table's first row."""

    def __init__(self, tail: Tail, row_form: RowForms) -> None:
        self._tail, self._row_form = tail, row_form
        self._plain: list[Line] = []
        self._comments: list[Line] = []
        self._has_options = False

    @property
    def above(self) -> list[Line]:
        return sorted(self._plain + self._comments)

    def take(self, line: Line) -> Header | None:
        """The header, if `line` is the first row: it has numbers, and one above as many names."""
        limits.check_line(self._tail, line)
        if line.is_comment:
            self._comments.append(line)
            if len(self._comments) > 3 * _COMMENTS_KEPT:
                del self._comments[_COMMENTS_KEPT:-_COMMENTS_KEPT]
            return None
        if header := self._header_for(line):
            require_decoded(self._tail, header.line, header.line.text)
            return header._replace(names=[unicodedata.normalize("NFC", n) for n in header.names])
        self._plain.append(line)
        self._has_options |= bool(_OPTION.match(line.text))
        if len(self._plain) > _MOST_TITLE_LINES:
            raise self.no_table()
        return None

    def no_table(self) -> ValueError:
        if not (above := self.above):
            return self._tail.fault(None, "it is empty")
        require_decoded(self._tail, above[0], above[0].text)
        return self._tail.fault(None, "it has no line of names followed by a row of numbers")

    def _header_for(self, line: Line) -> Header | None:
        splits = {delimiter: split(line.text, delimiter) for delimiter in _DELIMITERS}
        rows = {each: cells for each, cells in splits.items() if self._is_row(line, cells, each)}
        options = (_is_option, _SETTING.fullmatch)
        titles = [each for each in self._plain if not any(test(each.text) for test in options)]
        after = titles[-1].number if titles else 0
        # NumPy and CosmoSIS write the header as a comment.
        for candidates in (titles[-1:], [each for each in self._comments if each.number > after]):
            if fitting := list(self._fitting(candidates, line, rows)):
                return self._best(fitting)
        if any(all(map(numerals.is_number, cells[: filled(cells)])) for cells in rows.values()):
            if not (likely := titles[-1:] or self._comments[-1:]):
                raise self._tail.fault(line, NO_NAMES)
            cause = f"the row does not have one value for each name on line {likely[0].number}"
            raise self._tail.fault(line, cause)
        return None

    def _is_row(self, line: Line, cells: list[str], delimiter: str) -> bool:
        if not any(map(numerals.is_number, cells)):
            return all(map(numerals.is_missing, cells))
        # A list of options has words beside numbers, between spaces or on indented lines.
        loose = delimiter == " " or line.text[:1].isspace()
        if _is_option(line.text) or (self._has_options and loose and '"' not in line.text):
            return all(numerals.is_number(cell) or numerals.is_missing(cell) for cell in cells)
        return True

    def _fitting(
        self, candidates: list[Line], row: Line, rows: dict[str, list[str]]
    ) -> Iterator[Header]:
        for delimiter, cells in rows.items():
            count = filled(cells)
            for line in candidates:
                text = _uncommented(line)
                every = _names(text, delimiter)
                names = every[: filled(every)]
                if not names or all(numerals.is_number(name) for name in names if name):
                    continue
                if not line.is_comment and _is_like_row(names, cells):
                    raise self._tail.fault(line, NO_NAMES)
                form = self._row_form(names)
                if (gap := form.gap) and count <= len(names) + 1 <= len(cells) and not cells[gap]:
                    yield Header(line, [*names[:gap], "", *names[gap:]], delimiter)
                elif count <= len(names) <= len(cells) or 0 < form.sure_columns <= count:
                    yield Header(line, names, delimiter)
                elif len(names) < count <= len(every):
                    yield Header(line, every[:count], delimiter)
                elif delimiter == "\t" and row.text.split() == [c.strip() for c in cells if c]:
                    # Tabs are doubled to line the columns up.
                    if len(row.text.split()) == len(names) == len(text.split()):
                        yield Header(line, names, " ")
                    elif count == len(names) + 1 and _is_row_name(row, cells[0], names):
                        yield Header(line, ["", *names], delimiter, has_row_names=True)
                elif count == len(names) + 1 and _is_row_name(row, cells[0], names):
                    yield Header(line, ["", *names], delimiter, has_row_names=True)

    def _best(self, fitting: list[Header]) -> Header:
        # One column fits any delimiter that does not occur, so the widest reading wins.
        width = max(len(each.names) - each.has_row_names for each in fitting)
        fitting = [each for each in fitting if len(each.names) - each.has_row_names == width]
        fitting = [each for each in fitting if each.has_row_names] * (width == 1) or fitting
        fitting = [each for each in fitting if not _is_prose(each.names)] or fitting
        # Any comment of so many words fits when it is split at spaces.
        fitting = [each for each in fitting if each.delimiter != " "] or fitting
        # A line that starts with ## is more often a remark than the names.
        header = max(fitting, key=lambda each: (each.line.text[:2] != "##", each.line.number))
        if len(header.names) == 1:
            return header._replace(delimiter="\t")
        rivals = [each.line for each in fitting if each.line != header.line]
        for line in self._plain[-2:]:
            cells = split(line.text, header.delimiter)
            alike = filled(cells) == len(header.names) and all(map(str.strip, cells[1:2]))
            if line.number == header.line.number - 1 and alike and not _is_option(line.text):
                rivals.append(line)
        if not rivals:
            return header
        other = [name.strip() for name in split(_uncommented(rivals[-1]), header.delimiter)]
        if (
            len(set(header.names))
            < len(set(other := other[: len(header.names)]))
            == len(header.names)
        ):
            # Names differ, and units need not.
            return header._replace(line=rivals[-1], names=other, rival=header.line)
        return header._replace(rival=rivals[-1])


def _uncommented(line: Line) -> str:
    return line.text.lstrip(" ").lstrip("#")


def _names(text: str, delimiter: str) -> list[str]:
    """The comma in b[1,2] is no delimiter, even if the name is not quoted."""
    is_bare = delimiter == "," and '"' not in text and text.count("[") == text.count("]") > 0
    return [
        name.strip() for name in (_BARE_COMMA.split(text) if is_bare else split(text, delimiter))
    ]


def _is_option(text: str) -> bool:
    """A header may begin "Time: s," but then has more names."""
    return (
        bool(_OPTION.match(text))
        and all(text.count(each) < 2 for each in "\t;|")
        and ("," not in text or ", " in text)
    )


def _is_prose(names: list[str]) -> bool:
    return names[0] == "#" or any(
        numerals.is_number(name) or name.endswith(":") or "=" in name for name in names
    )


def _is_like_row(names: list[str], cells: list[str]) -> bool:
    """Whether they are numbers, and labels such as the row has: then there is no header."""
    alike = (
        numerals.is_number(name) or _DIGITS.sub("", name) == _DIGITS.sub("", cell.strip())
        for name, cell in zip(names, cells, strict=False)
    )
    return len(names) == filled(cells) and any(map(numerals.is_number, names)) and all(alike)


def _is_row_name(line: Line, cell: str, names: list[str]) -> bool:
    """R's write.table gives the row names no header. Under one name, "1,5" is more likely 1.5."""
    quoted = line.text.lstrip().startswith('"')
    return quoted or not numerals.is_number(cell) or (cell.strip() in ("0", "1") and len(names) > 1)
