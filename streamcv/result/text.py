"""An estimate as aligned plain text."""

import textwrap

from rich.cells import cell_len, chop_cells, set_cell_size

from streamcv.result import tables
from streamcv.result.figures import Alert, Figures

WIDTH = 80
_MOST_TARGETS = 30
_SHORTEST_NAME = 10


def aligned(rows: tables.Rows, width: int = WIDTH) -> list[str]:
    """Lines of columns. To fit `width`, gaps close and names shorten; digits are never cut."""
    sizes = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    gap = 2 if sum(sizes) + 2 * len(sizes[1:]) <= width else 1
    sizes[0] = min(sizes[0], max(width - sum(sizes[1:]) - gap * len(sizes[1:]), _SHORTEST_NAME))
    return [
        set_cell_size(shortened(name, sizes[0]), sizes[0])
        + "".join(
            " " * (gap + size - cell_len(cell)) + cell
            for cell, size in zip(cells, sizes[1:], strict=True)
        )
        for name, *cells in rows
    ]


def shortened(name: str, width: int) -> str:
    """Keep the end, where an array's index is.

    >>> shortened("school_effect[12]", 12)
    'school…t[12]'
    """
    if cell_len(name) <= width:
        return name
    tail = name[-((width - 1) // 2) :]
    return f"{set_cell_size(name, max(width - 1 - cell_len(tail), 0))}…{tail}"


def summary_lines(estimate: Figures, most: int, width: int = WIDTH) -> list[str]:
    which = tables.shown_targets(estimate, most)
    return aligned(tables.target_rows(estimate, which), width) + tables.hidden_targets(
        estimate, which
    )


def posterior_lines(
    estimate: Figures, most: int, width: int = WIDTH, prob: float = 0.9
) -> list[str]:
    """The ESS columns give way to digits."""
    rows = tables.posterior_rows(estimate, tables.shown_targets(estimate, most), prob)
    lines = aligned(rows, width)
    return lines if cell_len(lines[0]) <= width else aligned([row[:-2] for row in rows], width)


def wrapped(sentence: str, width: int) -> list[str]:
    lines = textwrap.wrap(tables.printable(sentence), width, subsequent_indent="  ")
    # textwrap counts characters, and some are two cells wide.
    return [part for line in lines for part in chop_cells(line, width)]


def warning_lines(alert: Alert, width: int = WIDTH) -> list[str]:
    return wrapped(f"! {alert.code}: {alert.message}", width)


def report(estimate: Figures) -> str:
    lines = [tables.headline(estimate), *summary_lines(estimate, _MOST_TARGETS)]
    if estimate.n:
        lines += posterior_lines(estimate, _MOST_TARGETS)
    for alert in estimate.warnings:
        lines += warning_lines(alert)
    return "\n".join([*lines, *wrapped(tables.what_was_gained(estimate), WIDTH)])
