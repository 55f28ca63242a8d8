import csv
import io
import os
import pty
import re
import sys
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len
from rich.console import Console

from streamcv import ControlVariates, Publisher
from streamcv.display import digits
from streamcv.inference.options import Options
from streamcv.views import Frame
from streamcv.views.terminal import TerminalView, print_result
from streamcv.views.web import history
from tests.support import LOOPBACK, command, error_line, fed, rows

HOSTILE = ["\x1b]0;title\x07\x1b[2J", "[bold red]x[/]:smile:", "<script>\u202e\x9b"]


def printed(estimate, width=80):
    console = Console(file=io.StringIO(), width=width)
    print_result(console, Frame(estimate))
    return console.file.getvalue()


@given(st.floats(-1e30, 1e30), st.floats(1e-30, 1e30))
def test_digits_never_hide_more_than_a_tenth_of_the_error(value, error):
    shown = digits.to_error(value, error)
    assert abs(float(shown) - value) <= max(error / 10, abs(value) * 1e-9)
    assert len(shown) <= 21


def test_an_estimate_prints_as_a_table_whose_digits_follow_the_error():
    estimate = fed(rows(0, 20_000), names=["a", "b", "c"]).get()
    heading, columns, first, *_, last = str(estimate).splitlines()
    assert (heading, columns.split()[:2]) == ("20,000 draws from 1 chain", ["target", "adjusted"])
    assert 0.001 <= estimate.mcse[0] < 0.01 <= estimate.plain_mcse[0] < 0.1
    assert first.split()[1:4:2] == [f"{estimate.mean[0]:.4f}", f"{estimate.plain[0]:.3f}"]
    assert last.startswith(f"As precise as {digits.count(estimate.n * estimate.vrf.min())} to ")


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


def test_the_notebook_form_escapes_names():
    html = fed(rows(0, 50), names=HOSTILE).get()._repr_html_()
    assert "<td>&lt;script&gt;" in html
    assert "<script" not in html


def test_the_data_frame_lines_up_with_arviz():
    import arviz

    chains = [rows(seed, 1000) for seed in range(4)]
    estimator = fed(*chains, names=["a", "b", "c"])
    # 1000 draws fit in the sketch whole.
    data, frame = estimator.to_arviz(), estimator.get().to_pandas()
    np.testing.assert_array_equal(data.posterior["b"], [f[:, 1] for f, _, _ in chains])
    theirs = arviz.summary(data, round_to="none")
    assert {"mean", "sd", "mcse_mean", "r_hat"} <= set(frame) & set(theirs)
    assert list(frame.index) == list(theirs.index)
    np.testing.assert_allclose(frame[["plain_mean", "sd"]], theirs[["mean", "sd"]].astype(float))
    np.testing.assert_array_equal(frame["mean"], estimator.get().mean)


def test_the_sketch_of_unequal_chains_has_one_spacing():
    estimator = fed((np.arange(4096),), (np.arange(3000),), (np.arange(10),), names=["x/y"])
    (draws,) = estimator.to_arviz().posterior.data_vars.values()
    np.testing.assert_array_equal(draws, [np.arange(3, 3000, 4)] * 2)


def test_the_csv_has_full_precision_and_no_formulas(tmp_path):
    estimator = fed(rows(0, 2000), names=["=1+1", '@x,"y";-2', "plain"])
    estimator.save(state := tmp_path / "state")
    command("report", state, "--csv", tmp_path / "out.csv", check=True)
    table = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row["target"] for row in table] == ["'=1+1", "'@x,\"y\";'-2", "plain"]
    assert [float(row["mcse_mean"]) for row in table] == estimator.get().mcse.tolist()
    assert "would destroy" in error_line(command("report", state, "--csv", state))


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
