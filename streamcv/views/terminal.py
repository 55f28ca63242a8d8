"""The live table. All text goes through `rich.text.Text`, so none of it is read as markup."""

import textwrap

from rich.cells import cell_len
from rich.console import Console
from rich.live import Live
from rich.text import Text

from streamcv.names import listing
from streamcv.result import Alert, ChainReport, Estimate, digits, tables, text
from streamcv.views import Frame

_BAR = 16
_MOST_AT_END = 30


def _table(lines: list[str]) -> list[Text]:
    return [Text(""), Text(lines[0], "bold"), *map(Text, lines[1:])]


def _theta_lines(estimate: Estimate, which: list[int], width: int) -> list[str]:
    """As many controls as fit."""
    for controls in range(min(len(estimate.control_names), width // 6), 0, -1):
        rows = tables.theta_rows(estimate, which, controls)
        rows[0] = [text.shortened(cell, 16) for cell in rows[0]]
        lines = text.aligned(rows, width)
        if cell_len(lines[0]) <= width:
            break
    return lines


def _progress(chain: ChainReport) -> str:
    if not chain.total:
        return ""
    if chain.status == "done" and chain.steps < chain.total:
        return "stopped early"
    share = min(chain.steps / chain.total, 1)
    return f"{'━' * int(share * _BAR):·<{_BAR}} {int(100 * share):3d}%"


def _chain_lines(estimate: Estimate, most: int, width: int) -> list[str]:
    names = list(estimate.chains)
    rows = [["chain", "draws", "steps/s", "status", ""]]
    for name in names if len(names) <= most else tables.ailing_first(estimate)[:most]:
        chain = estimate.chains[name]
        cells = [f"{chain.n:,}", digits.count(chain.rate), tables.health(chain), _progress(chain)]
        rows.append([tables.printable(name), *cells])
    lines = [line.rstrip() for line in text.aligned(rows, width)]
    if len(names) > most:
        lines.append(f"… and {len(names) - most:,} more chains")
    return lines


def _one_line(alert: Alert, width: int) -> str:
    message, count = alert.message.removeprefix(f"{listing(alert.targets)}: "), len(alert.targets)
    about = f" ({count} targets)" if count > 1 else f" ({alert.targets[0]})" if count else ""
    return textwrap.shorten(
        tables.printable(f"! {alert.code}{about}: {message}"), width, placeholder="…"
    )


def _page(frame: Frame, width: int, most: int, brief: bool = False) -> list[Text]:
    """The view, with at most `most` rows in each table."""
    estimate = frame.estimate
    lines = [Text(tables.headline(estimate), "bold cyan")]
    if estimate.n:
        lines += _table(text.summary_lines(estimate, most, width))
        if most >= len(estimate.names) or not brief:
            lines += _table(text.posterior_lines(estimate, most, width, frame.prob))
    if estimate.n and estimate.control_names and "learned" not in estimate.method:
        which = tables.shown_targets(estimate, most)[: max(most // 4, 2)]
        lines += _table(_theta_lines(estimate, which, width))
    if estimate.chains:
        lines += _table(_chain_lines(estimate, max(most // 2, min(most, 4)), width))
    lines.append(Text(""))
    for alert in estimate.warnings:
        wrapped = [_one_line(alert, width)] if brief else text.warning_lines(alert, width)
        lines += [Text(line, "yellow") for line in wrapped]
    if frame.outlook:
        lines += map(Text, text.wrapped(frame.outlook, width))
    gained = text.wrapped(tables.what_was_gained(estimate), width)
    return [*lines, *(Text(line, "bold green") for line in gained)]


def print_result(console: Console, frame: Frame) -> None:
    console.print(Text("\n").join(_page(frame, console.width, _MOST_AT_END)), soft_wrap=True)


class TerminalView:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._live = Live(console=console, auto_refresh=False, transient=True)

    def show(self, frame: Frame) -> None:
        width, height = self._console.size
        # To fit, warnings shrink to a line each, and then the tables lose rows.
        for most in range(_MOST_AT_END, 0, -1):
            lines = _page(frame, width, most, brief=most < _MOST_AT_END)
            if len(lines) < height:
                break
        self._live.start()
        self._live.update(Text("\n", no_wrap=True).join(lines), refresh=True)

    def finish(self, frame: Frame) -> None:
        self.close()
        print_result(self._console, frame)

    def close(self) -> None:
        self._live.stop()
