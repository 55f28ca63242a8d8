import io
import os
import pty
import re
import sys
from contextlib import suppress

import numpy as np
import pytest
from rich.cells import cell_len
from rich.console import Console

from streamcv import ControlVariates, Publisher
from streamcv.inference.options import Options
from streamcv.views import Frame
from streamcv.views.terminal import TerminalView, print_result
from streamcv.views.web import history
from tests.support import HOSTILE, LOOPBACK, command, error_line, fed, rows


def printed(estimate, width=80):
    console = Console(file=io.StringIO(), width=width)
    print_result(console, Frame(estimate))
    return console.file.getvalue()


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (-1e-30, 0), (1e30, 0), (1, -1e9)])
def test_it_fits_80_columns(scale, shift):
    f, g, pg = rows(0, 300)
    names = ["a_very_long_parameter_name_" * 4, "効果" * 30, "x"]
    estimator = ControlVariates(names=names, control_names=names)
    estimator.update_many(f * scale + shift, g, pg, chain=names[0])
    assert max(map(cell_len, printed(estimator.get()).splitlines())) <= 80


def test_with_many_targets_the_worst_come_first_and_the_live_view_fits_the_screen():
    draws = np.random.default_rng(0).normal(size=(60, 100, 200))
    draws[0, :, 77] += 50
    estimate = fed(*((chain,) for chain in draws)).get()
    assert printed(estimate).splitlines()[3].startswith("f77 ")
    console = Console(
        file=io.StringIO(), width=80, height=24, force_terminal=True, color_system=None, _environ={}
    )
    view = TerminalView(console)
    view.show(Frame(estimate))
    lines = console.file.getvalue().splitlines()
    view.close()
    assert len(lines) < 24
    assert (
        "more targets" in str(lines) and "more chains" in str(lines) and "plain means" in lines[-1]
    )


@pytest.mark.parametrize("no_color", [False, True])
def test_on_a_terminal_names_from_the_wire_stay_text_and_no_color_is_respected(processes, no_color):
    ours, theirs = pty.openpty()
    environment = {"TERM": "xterm", "COLUMNS": "120", "LANG": "C.UTF-8"} | (
        {"NO_COLOR": "1"} if no_color else {}
    )
    watch = processes.start(
        "watch", LOOPBACK, "--exit-when-done", "--chains", 1, stdout=theirs, env=environment
    )
    os.close(theirs)
    with Publisher(
        watch.stderr.readline().split()[-1],
        HOSTILE[0],
        names=HOSTILE,
        control_names=HOSTILE,
        total=100,
    ) as publisher:
        publisher.publish_many(*rows(0, 50))
    shown = b""
    # Linux ends a pseudo-terminal with an error rather than an empty read.
    with open(ours, "rb", buffering=0) as screen, suppress(OSError):
        while chunk := screen.read(4096):
            shown += chunk
    shown = shown.decode()
    assert "[bold red]x[/]:smile:" in shown and r"\x1b]0;title" in shown
    assert not any(raw in shown for raw in ("\x1b]0", "\x1b[2J", "\u202e", "\x9b"))
    assert bool(re.search(r"\x1b\[[0-9;]*3[0-7]m", shown)) is not no_color


def test_without_bokeh_the_page_gives_the_install_command():
    script = "import sys; sys.modules['bokeh'] = None\nfrom streamcv.cli import main; main()"
    assert "pip install '.[web]'" in error_line(
        command("-c", script, "watch", LOOPBACK, "--web", program=[sys.executable])
    )


def test_history_is_bounded_and_spans_the_run(monkeypatch):
    monkeypatch.setattr(history, "_MOST_POINTS", 40)
    estimator, points, block = ControlVariates(), [], rows(0, 50)[0][:, 0]
    for _ in range(200):
        estimator.update_many(block)
        points = history.extended(points, estimator.get(), [], Options(), 0)
    n = np.array([point.n for point in points])
    assert (len(n), n[0], n[-1]) == (40, 50, 10_000)
    assert np.diff(n).max() < 1000
