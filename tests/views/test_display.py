import io
import os
import pty
import re
import sys
from contextlib import suppress
from importlib.metadata import version

import numpy as np
import pytest
from rich.cells import cell_len
from rich.console import Console

from streamcv import ControlVariates, Publisher
from streamcv.adapters.base import RowAdapter
from streamcv.controls import Stein
from streamcv.inference.options import Options
from streamcv.views import Frame
from streamcv.views.terminal import TerminalView, print_result
from streamcv.views.web import history
from tests.support import HOSTILE, LOOPBACK, command, error_line, fed, rows, wait_for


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


@pytest.mark.slow
def test_with_many_targets_the_worst_are_shown_in_order_and_the_live_view_fits_the_screen():
    draws = np.random.default_rng(0).normal(size=(60, 100, 200))
    draws[0, :, 77] += 50
    estimate = fed(*((chain,) for chain in draws)).get()
    assert [line.split()[0] for line in printed(estimate).splitlines()[3:203]] == [*estimate.names]
    console = Console(
        file=io.StringIO(), width=80, height=24, force_terminal=True, color_system=None, _environ={}
    )
    view = TerminalView(console)
    view.show(Frame(estimate))
    lines = console.file.getvalue().splitlines()
    view.close()
    assert len(lines) < 24
    shown = [int(hit[1]) for line in lines if (hit := re.match(r"f(\d+) ", line))]
    assert 77 in shown and len(shown) >= 10 and shown == sorted(shown)
    assert "more targets" in str(lines) and "chains: 60 running" in str(lines)


def test_the_posterior_comes_first_and_the_plain_mean_where_there_is_room():
    f, g, pg = rows(0, 5000)
    estimate = fed((f, g, pg), names=["L.1.2", "clock.rate", "p"], control_names=[*"xyz"]).get()
    heading, first, *_ = printed(estimate, 120).splitlines()[2:]
    assert (
        " ".join(heading.split())
        == "target mean sd 5% 95% mcse_mean gain ESS R-hat plain mcse_plain"
    )
    name, *cells = first.split()
    assert (name, "L.1.2" in estimate.to_dict()["targets"]) == ("L[1,2]", True)
    for cell, key in zip(cells, ["mean", "sd", "q5", "q95"], strict=False):
        error = getattr(estimate, f"{key}_mcse".removeprefix("mean_"))[0]
        assert error / 100 < 10.0 ** -len(cell.partition(".")[2]) <= error / 10
        assert abs(float(cell) - getattr(estimate, key)[0]) < error / 10
    narrow = printed(estimate, 62)
    assert narrow.splitlines()[2].endswith("R-hat")
    for form in (narrow, str(estimate), estimate._repr_html_()):
        assert "θ" in form and "clock.rate" in form


def test_theta_gives_way_for_built_controls_and_many_targets():
    z = np.random.default_rng(0).normal(size=(500, 300))
    stein = Stein(2)
    built = fed((z[:, :2] ** 3, stein(z[:, :2], -z[:, :2])), control_names=stein.names)
    for estimator in (built, fed((z + z[:, :1], z[:, :1]))):
        assert estimator.get().theta.any()
        assert "θ" not in printed(estimator.get())


def test_an_adapter_shows_its_table_as_it_runs_and_at_the_end(capsys):
    shown = []
    with RowAdapter(show="table") as adapter:
        adapter._describe(["x"], [])
        adapter._buffer.take(0, rows(0, 50)[0][:, :1])
        wait_for(lambda: shown.append(capsys.readouterr().out) or "n=50" in "".join(shown))
        adapter._buffer.take(0, rows(1, 50)[0][:, :1])
    assert "100 draws from 1 chain" in capsys.readouterr().out
    with pytest.raises(ValueError, match="show must be"):
        RowAdapter(show=True)


def test_the_version():
    assert command("--version").stdout == f"streamcv {version('streamcv')}\n"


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


@pytest.mark.slow
def test_history_is_bounded_and_spans_the_run(monkeypatch):
    monkeypatch.setattr(history, "_MOST_POINTS", 40)
    estimator, points, block = ControlVariates(), [], rows(0, 50)[0][:, 0]
    for _ in range(200):
        estimator.update_many(block)
        points = history.extended(points, estimator.get(), [], Options(), 0)
    n = np.array([point.n for point in points])
    assert (len(n), n[0], n[-1]) == (40, 50, 10_000)
    assert np.diff(n).max() < 1000
