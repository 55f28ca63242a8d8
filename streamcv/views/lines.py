"""Output for pipes and logs: a line for each update."""

import sys

from rich.console import Console

from streamcv.result import digits, selection, tables, text
from streamcv.views import Frame, View
from streamcv.views.terminal import TerminalView, print_result

# More would make a log's lines too long to scan.
_TARGETS_A_LINE = 3


class PlainView:
    def __init__(self) -> None:
        self._last = ""

    def show(self, frame: Frame) -> None:
        estimate = frame.estimate
        parts = [f"n={estimate.n}"]
        for index in selection.shown_targets(estimate, _TARGETS_A_LINE):
            mean, error = estimate.mean[index], estimate.mcse[index]
            name = tables.shown_name(estimate.names[index])
            plain = digits.to_error(estimate.plain[index], estimate.plain_mcse[index])
            beside = "" if estimate.method[index] == "plain" else f" (plain {plain})"
            parts.append(f"{name}={digits.to_error(mean, error)}±{digits.brief(error)}{beside}")
        parts += dict.fromkeys(f"!{alert.code}" for alert in estimate.warnings)
        parts += ["!silent"] * any(chain.status == "silent" for chain in estimate.chains.values())
        if estimate.chains and (line := "  ".join(parts)) != self._last:
            print(line, flush=True)
            self._last = line

    def finish(self, frame: Frame) -> None:
        print_result(Console(width=text.WIDTH, color_system=None), frame)

    def close(self) -> None:
        pass


def table_view() -> View:
    """Live on a terminal, and otherwise a line for each update."""
    console = Console()
    return TerminalView(console) if sys.stdout.isatty() and console.is_interactive else PlainView()
