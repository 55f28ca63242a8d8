"""The page, in a real browser."""

import os
import shutil
import socket
from concurrent.futures import ThreadPoolExecutor
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, Request, build_opener

import numpy as np
import pytest

from streamcv import ControlVariates, Publisher
from streamcv.adapters.base import RowAdapter
from streamcv.result import digits
from tests.support import command, error_line, fed, outcome, read_until, rows, strict_json, wait_for

pytestmark = pytest.mark.extras
HOSTILE = [
    "</script><script>window.hacked=1</script>",
    "<img src=x onerror='window.hacked=1'>",
    "$$\\frac{a}{b}$$",
]
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--disable-gpu",
    "--no-proxy-server",
]
fetch = build_opener(ProxyHandler({})).open


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = (
        os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    )
    assert program, "install Chromium, or set CHROMIUM to its path"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def page(browser, processes):
    """It depends on `processes` so that it is closed before the monitor that it polls is killed."""
    page, faults = browser.new_page(viewport={"width": 1280, "height": 1000}), []
    page.set_default_timeout(60_000)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on(
        "request",
        lambda request: (
            urlsplit(request.url).hostname not in (None, "127.0.0.1") and faults.append(request.url)
        ),
    )
    yield page
    assert page.evaluate("window.hacked") is None
    page.close()
    assert faults == []


def plotted(page, source, column="y"):
    find = (
        "([name, column]) => Bokeh.documents.map(d => "
        "d.get_model_by_name(name)).find(Boolean).data[column]"
    )
    return page.evaluate(find, [source, column])


def url_of(process):
    return next(line for line in process.stderr if "http://" in line).split()[-1]


def column(page, table, index):
    return page.locator(f"#{table} tbody td:nth-child({index + 1})").all_text_contents()


def test_a_live_demo(page, processes):
    demo = processes.start("demo", "--web", "--chains", 2, "--until-mcse", 1e-6, "--json")
    url, updates = url_of(demo), iter(range(5, 0, -1))
    seen = read_until(demo, lambda result: result["n"] and next(updates) == 1)
    # A full pipe would hold the demo up.
    last = ThreadPoolExecutor().submit(outcome, demo)
    page.goto(url)
    page.wait_for_selector("#chains tbody tr:nth-child(2)")
    assert plotted(page, "adjusted-mean", "n")[0] < seen["n"]
    first = page.text_content("#headline"), column(page, "targets", 1)
    wait_for(
        lambda: (
            page.text_content("#headline") != first[0] and column(page, "targets", 1) != first[1]
        )
    )
    assert plotted(page, "adjusted-mean")[-1] == pytest.approx(-21, abs=1)
    assert "away" in page.text_content("#goal")
    assert (
        plotted(page, "goal"),
        len(plotted(page, "theta", "ys")),
        plotted(page, "traces", "label"),
    ) == ([1e-6] * 2, 5, ["0", "1"])

    page.select_option("#target", label="slope")
    wait_for(lambda: abs(plotted(page, "adjusted-mean")[-1] - 0.0377) < 0.002)
    page.click("#targets tbody tr:has-text('intercept')")
    wait_for(lambda: plotted(page, "adjusted-mean")[-1] < 0)

    demo.terminate()
    page.wait_for_selector("#state:has-text('finished')")
    assert "away" not in page.text_content("#goal")
    page.select_option("#target", label="slope")
    assert plotted(page, "adjusted-mean")[-1] == last.result()["targets"]["slope"]["mean"]


def test_the_saved_report_opens_from_disk_and_names_stay_text(page, tmp_path):
    estimator = ControlVariates(names=HOSTILE, control_names=HOSTILE)
    f, g, pg = rows(0, 5000)
    f[100, 1] = np.nan
    estimator.update_many(f, g, pg, chain=HOSTILE[1])
    estimator.save(tmp_path / "state")
    command("report", tmp_path / "state", "--html", tmp_path / "report.html", check=True)
    page.goto((tmp_path / "report.html").as_uri())
    page.wait_for_selector("#targets tbody tr")
    assert (column(page, "targets", 0), column(page, "chains", 0)) == (HOSTILE, HOSTILE[1:2])
    assert HOSTILE[1] in page.text_content("#warnings")
    path = dict(zip(plotted(page, "plain-mean", "n"), plotted(page, "plain-mean"), strict=True))
    assert [path[1024], path[5000]] == pytest.approx([f[:1024, 0].mean(), f[:, 0].mean()])
    assert plotted(page, "traces", "ys")[0] == f[7::8, 0].tolist()
    for plot in ("theta", "traces"):
        page.hover(f"#{plot}-plot")
    for target in (1, 2):
        page.select_option("#target", index=target)
    assert plotted(page, "adjusted-mean")[-1] == estimator.get().mean[2]


@pytest.mark.parametrize(("targets", "chains"), [(1000, 2), (3, 200)])
def test_many_targets_or_chains_can_be_sorted_filtered_and_chosen(
    page, processes, tmp_path, targets, chains
):
    rng = np.random.default_rng(0)
    fed(*((rng.normal(np.arange(targets), 0.1, (200, targets)),) for _ in range(chains))).save(
        tmp_path / "state"
    )
    watch, _ = processes.watch("--web", "--checkpoint", tmp_path / "state")
    page.goto(url_of(watch))
    read_until(watch, bool)
    page.wait_for_selector(f"#chains tbody tr:nth-child({chains})")
    for _ in ("ascending", "descending"):
        page.click("#targets th:has-text('mean')")
    assert column(page, "targets", 0)[:2] == [f"f{targets - 1}", f"f{targets - 2}"]
    page.fill("#filter", f"f{targets - 2}")
    page.click("#targets tbody tr")
    wait_for(lambda: round(plotted(page, "plain-mean")[-1]) == targets - 2)
    assert len(plotted(page, "traces", "ys")) == chains


def ticks(page, kind):
    """How the axes of a kind write some ticks."""
    script = """([kind, ticks]) => Bokeh.documents.flatMap(d => [...d.all_models])
        .find(each => each.doFormat && each.tags[0] === kind).doFormat(ticks)"""
    return lambda *values: page.evaluate(script, [kind, list(values)])


@pytest.fixture
def far_start(tmp_path):
    """Its mean is 0 once the first 300 draws of each chain have gone."""
    chains = [rows(seed, 4000) for seed in (0, 1)]
    for f, *_ in chains:
        f[:300, 0] += 40
    estimator = fed(*chains, names=["beta.1", "b", "c"])
    estimator.save(tmp_path / "state")
    return estimator


@pytest.mark.parametrize("live", [False, True])
def test_intervals_densities_and_the_burn_in_control(page, processes, tmp_path, far_start, live):
    flags = "--prob", 0.8
    if live:
        page.goto(url_of(processes.watch("--web", "--checkpoint", tmp_path / "state", *flags)[0]))
    else:
        command("report", tmp_path / "state", "--html", tmp_path / "r.html", *flags, check=True)
        page.goto((tmp_path / "r.html").as_uri())
    for choice, discard in (("", 0), ("0.25", 0.25), ("auto", "auto")):
        page.select_option("#burn-in", choice)
        estimate = far_start.get(discard=discard)
        page.wait_for_selector(f"#headline:has-text('{estimate.n:,} draws')")
        ends = [plotted(page, "intervals", key) for key in ("low", "mean", "high")]
        scale = estimate.sd if page.is_checked("#relative") else 1
        right = estimate.quantile(0.1)[0], estimate.mean, estimate.quantile(0.9)[0]
        np.testing.assert_allclose(ends, np.divide(right, scale))
        assert ("transient" in page.text_content("#warnings")) is (not discard)
    assert column(page, "targets", 0)[0] == "beta[1]"
    assert page.locator("#targets th").all_text_contents()[:5] == [
        "target",
        "mean",
        "sd",
        "10%",
        "90%",
    ]
    assert "Monte Carlo band" in page.text_content("main")
    curves = list(
        zip(plotted(page, "densities", "xs"), plotted(page, "densities", "ys"), strict=True)
    )
    assert len(curves) == 2
    for x, y in curves:
        assert np.trapezoid(y, x) == pytest.approx(1, abs=0.01)
        assert abs(np.trapezoid(np.multiply(x, y), x)) < 4 * estimate.sd[0] / np.sqrt(
            estimate.ess[0] / 2
        )


def test_theta_fills_its_lanes_axes_write_as_the_text_does_and_a_phone_sees_every_cell(
    page, tmp_path, far_start
):
    command("report", tmp_path / "state", "--html", tmp_path / "r.html", check=True)
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto((tmp_path / "r.html").as_uri())
    page.wait_for_selector("#targets tbody tr")
    page.select_option("#target", label="b")
    for lane, path in enumerate(plotted(page, "theta", "ys")):
        assert lane - 0.5 < min(path) < max(path) - 0.69 < lane + 0.5 - 0.69
    counts = [0, 5000, 200_000, 1_500_000, 3 * 10**9]
    assert ticks(page, "counts")(*counts) == list(map(digits.count, counts))
    assert ticks(page, "errors")(3e-6, 1e-3) == [digits.brief(3e-6, 1).replace(".", ""), "0.001"]
    assert ticks(page, "values")(1234.5671, 1234.5672) == ["1234.5671", "1234.5672"]
    edges = "cells => cells.map(cell => cell.getBoundingClientRect().right)"
    assert max(page.eval_on_selector_all("td, th, section", edges)) <= 360


def test_an_adapter_serves_the_page(capsys):
    with RowAdapter(show="web") as adapter:
        url = capsys.readouterr().err.split()[-1]
        adapter._describe(["x"], [])
        adapter._buffer.take(0, np.array([[1.0], [3.0]]))
        details = wait_for(lambda: strict_json(fetch(f"{url}data").read())["details"])
    assert details["0"]["plain"][-1] == 2


def test_follow_serves_the_page_too(processes, tmp_path):
    (tmp_path / "t.csv").write_text("x\n1\n3\n")
    follow = processes.start("follow", tmp_path / "t.csv", "--web", "--json")
    url = url_of(follow)
    read_until(follow, lambda result: result["n"])
    assert (
        wait_for(lambda: strict_json(fetch(f"{url}data").read())["details"])["0"]["plain"][-1] == 2
    )


def test_a_stalled_browser_holds_up_nothing_and_other_hosts_are_refused(processes):
    watch, address = processes.watch("--web", "--exit-when-done", "--chains", 1)
    url = url_of(watch)
    with pytest.raises(HTTPError, match="403"):
        fetch(Request(url, headers={"Host": "elsewhere.example"}))
    assert "cannot serve the page" in error_line(
        command("watch", "tcp://127.0.0.1:0", "--web", "--web-port", urlsplit(url).port)
    )
    with socket.socket() as stalled, socket.create_connection(("127.0.0.1", urlsplit(url).port)):
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stalled.connect(("127.0.0.1", urlsplit(url).port))
        stalled.sendall(b"GET / HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n")
        with Publisher(address) as publisher:
            publisher.publish_many(*rows(0, 1000))
        assert outcome(watch)["n"] == 1000
