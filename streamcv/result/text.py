"""An estimate as aligned plain text."""

import shutil
import sys
import textwrap

from rich.cells import cell_len, chop_cells, set_cell_size

from streamcv.alerts import Alert
from streamcv.result import selection, tables
from streamcv.result.figures import Figures

# The layout's numbers are conventions. This is the usual width of a terminal.
WIDTH = 80
# θ is shown for up to so many targets. A printed estimate has at most so many lines, unless its
# warnings leave room for under so many targets.
MOST_WITH_THETA, _MOST_LINES, _FEWEST_TARGETS = 12, 70, 10
# In cells: a name is never cut to under the first, and the plain mean's columns go before it is cut
# to under the second. A control's name, which heads a column of θ, is cut to the third.
_SHORTEST_NAME, _ROOMY_NAME, _CONTROL_NAME = 10, 20, 16
# The mean, the sd and the interval's ends, which stay together when a table is split.
_POSTERIOR_COLUMNS = 4


def aligned(rows: tables.Rows, width: int = WIDTH) -> list[str]:
    """Lines of columns. To fit `width`, gaps close and names shorten; digits are never cut."""
    sizes = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    gap = 2 if sum(sizes) + 2 * len(sizes[1:]) <= width else 1
    room = max(width - sum(sizes[1:]) - gap * len(sizes[1:]), _SHORTEST_NAME)
    sizes[0] = _width_of_names([row[0] for row in rows], room)
    return [
        set_cell_size(shortened(name, sizes[0]), sizes[0])
        + "".join(
            " " * (gap + size - cell_len(cell)) + cell
            for cell, size in zip(cells, sizes[1:], strict=True)
        )
        for name, *cells in rows
    ]


def _width_of_names(names: list[str], room: int) -> int:
    """At most `room`, unless it takes more to tell them apart."""
    longest, different = max(map(cell_len, names)), len(set(names))
    widths = range(min(room, longest), longest)
    apart = (size for size in widths if len({shortened(name, size) for name in names}) == different)
    return next(apart, longest)


def shortened(name: str, width: int) -> str:
    """Keep the end, where an array's index is.

    >>> shortened("school_effect[12]", 12)
    'school…t[12]'
    """
    if cell_len(name) <= width:
        return name
    tail = name[-((width - 1) // 2) :]
    return f"{set_cell_size(name, max(width - 1 - cell_len(tail), 0))}…{tail}"


def summary_lines(
    estimate: Figures, most: int, width: int = WIDTH, prob: float | None = None
) -> list[str]:
    which = selection.shown_targets(estimate, most)
    more = [shortened(line, width) for line in tables.what_is_hidden(estimate, which)]
    return table_of(estimate, which, width, prob) + more


def table_of(
    estimate: Figures, which: list[int], width: int = WIDTH, prob: float | None = None
) -> list[str]:
    """The plain mean gives way to the names. If the digits still do not fit, the table is split."""
    rows = tables.target_rows(estimate, which, prob)
    sizes = [max(map(cell_len, column)) + 1 for column in zip(*rows, strict=True)][1:]
    needed, names = rows[0].index("R-hat"), [row[0] for row in rows]
    for count in range(len(sizes), needed - 1, -1):
        room = _width_of_names(names, _ROOMY_NAME if count > needed else _SHORTEST_NAME)
        if room + sum(sizes[:count]) <= width:
            return aligned([row[: count + 1] for row in rows], width)
    first = aligned([row[: _POSTERIOR_COLUMNS + 1] for row in rows], width)
    rest = [[row[0], *row[_POSTERIOR_COLUMNS + 1 :]] for row in rows]
    return [*first, "", *aligned(rest, width)]


def theta_lines(estimate: Figures, width: int = WIDTH) -> list[str]:
    """Of as many controls as fit, if it is worth showing."""
    which, lines = list(range(len(estimate.names))), list[str]()
    for controls in range(len(estimate.control_names) * tables.shows_theta(estimate), 0, -1):
        rows = tables.theta_rows(estimate, which, controls)
        rows[0] = [shortened(cell, _CONTROL_NAME) for cell in rows[0]]
        lines = aligned(rows, width)
        if cell_len(lines[0]) <= width:
            break
    return lines


def wrapped(sentence: str, width: int) -> list[str]:
    lines = textwrap.wrap(tables.printable(sentence), width, subsequent_indent="  ")
    # textwrap counts characters, and some are two cells wide.
    return [part for line in lines for part in chop_cells(line, width)]


def warning_lines(alert: Alert, width: int = WIDTH) -> list[str]:
    return wrapped(f"! {alert.code}: {tables.message_of(alert)}", width)


def report(estimate: Figures) -> str:
    # A wide terminal has room for whole names.
    width = max(shutil.get_terminal_size().columns, WIDTH) if sys.stdout.isatty() else WIDTH
    ending = []
    if len(estimate.names) <= MOST_WITH_THETA and (theta := theta_lines(estimate, width)):
        ending += ["", *theta, ""]
    for alert in estimate.warnings:
        ending += warning_lines(alert, width)
    ending += wrapped(tables.what_was_gained(estimate), width)
    most = min(len(estimate.names), _MOST_LINES)
    while True:
        which = selection.shown_targets(estimate, most)
        notes = [*tables.what_is_hidden(estimate, which), *tables.how_to_see_more(estimate, which)]
        notes += [tables.key(estimate, which)] * bool(estimate.n)
        lines = [tables.headline(estimate), *table_of(estimate, which, width)]
        lines += [line for note in notes for line in wrapped(note, width)] + ending
        if (excess := len(lines) - _MOST_LINES) <= 0 or len(which) <= _FEWEST_TARGETS:
            return "\n".join(lines)
        most = max(len(which) - (excess + 1) // 2, _FEWEST_TARGETS)
