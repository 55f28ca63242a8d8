"""What the one loop settles for every source: backlogs, and which chains to wait for."""

import subprocess
from types import SimpleNamespace

import numpy as np
import pytest

from streamcv import Publisher, StopRule, Subscriber
from streamcv.adapters.buffer import Buffer
from streamcv.files.follower import Follower
from streamcv.gradients.pipeline import GradientOptions
from streamcv.run import Chains, Loop, Progress, SamplerColumns, Source
from streamcv.state import Block, Chain, Layout
from tests.adapters.cmdstanpy.test_stan_files import run_files
from tests.support import (
    LOOPBACK,
    command,
    fed,
    follower,
    last_json,
    outcome,
    read_until,
    rows,
    wait_for,
)

GOAL = ["--until-relative", 0.05, "--interval", 0.01]
EACH = 75_000


@pytest.fixture(scope="module")
def stacked(tmp_path_factory):
    """6 MB of four chains, one after another. Any one alone would meet the goal."""
    path = tmp_path_factory.mktemp("stacked") / "draws.csv"
    x = np.random.default_rng(0).normal([[0], [0], [0], [5]], size=(4, EACH))
    table = np.column_stack([np.repeat(np.arange(4), EACH), x.ravel()])
    np.savetxt(path, table, ["%d", "%.15f"], ",", header="chain,x", comments="")
    return path


@pytest.mark.slow
def test_a_file_is_read_to_its_end_before_the_goal_is_judged(stacked):
    result = command("follow", stacked, *GOAL, "--json", "--timeout", 1)
    assert f'"n": {4 * EACH}' in result.stdout.splitlines()[-1]
    assert "The goal is not met" in result.stderr


@pytest.mark.parametrize("piped", [pytest.param(False, marks=pytest.mark.slow), True])
@pytest.mark.slow
def test_so_is_a_file_that_comes_on_standard_input(stacked, piped):
    with open(stacked) as file:
        given = {"input": file.read()} if piped else {"stdin": file}
        result = command("follow", *GOAL, "--json", **given)
    assert last_json(result)["n"] == 4 * EACH
    assert "The goal is not met" in result.stderr


def test_no_view_says_that_the_goal_is_met_on_a_backlog(stacked):
    files = follower(stacked, once=True)
    files.quiet_start = 0
    loop = Loop(files, StopRule(relative=0.05), interval=60)
    first = next(loop.updates())
    files.close()
    assert StopRule(relative=0.05).met(first)
    assert "waiting to be read" in loop.outlook(first)


def test_a_finished_file_that_is_soon_read_is_estimated_only_at_the_end(stacked, monkeypatch):
    monkeypatch.setattr(Follower, "patience", 3600)
    files = follower(stacked, once=True)
    assert list(Loop(files, None, interval=0.001).updates()) == []
    assert files.estimate().n == 4 * EACH
    files.close()


def test_once_it_has_caught_up_with_a_growing_file_it_stops(stacked, tmp_path):
    (path := tmp_path / "one.csv").write_text(
        "".join(stacked.read_text().splitlines(True)[: 3 * EACH + 1])
    )
    result = command("follow", path, *GOAL, "--json")
    assert (last_json(result)["n"], "The goal is met" in result.stderr) == (3 * EACH, True)


def test_rows_that_wait_for_their_gradients_are_no_backlog(tmp_path):
    output, diagnostic, _ = run_files(draws=40_000, thin=1)
    (tmp_path / "out.csv").write_text(output)
    (tmp_path / "diag.csv").write_text(diagnostic[: len(diagnostic) // 4])
    files = follower(tmp_path / "out.csv", diagnostics=[tmp_path / "diag.csv"], once=False)
    wait_for(lambda: not files.advance().pressed)
    assert 9000 < files.estimate().n < 11_000
    files.close()


@pytest.mark.slow
def test_a_stop_from_a_monitor_waits_for_the_backlog_too(stacked, subscriber):
    subscriber.stop()
    assert (
        last_json(command("follow", stacked, "--to", subscriber.address, "--json"))["n"] == 4 * EACH
    )
    assert subscriber.get().n == 4 * EACH


@pytest.mark.slow
def test_a_sampler_that_outruns_the_reader_is_still_stopped_and_that_is_said(processes):
    sampler = processes.python(
        "import numpy as np\n"
        "print('x'); rng = np.random.default_rng(0)\n"
        "lines = [f'{x:.3f}'.encode() + b'1\\n' for x in rng.uniform(0, 9, 1000)]\n"
        "import sys; sys.stdout.flush()\n"
        "while True: sys.stdout.buffer.write(rng.choice(np.array(lines), 10**5).tobytes())",
        stderr=subprocess.DEVNULL,
    )
    result = command("follow", *GOAL, "--json", stdin=sampler.stdout)
    assert "faster than they could be read" in str(last_json(result)["warnings"])


def test_files_that_fall_behind_in_turn_do_not_put_off_a_stop_for_ever(tmp_path, monkeypatch):
    for name in ("_FIRST_BYTES", "_READ_BYTES"):
        monkeypatch.setattr(f"streamcv.files.text.byte_source.{name}", 10_000)
    monkeypatch.setattr(Follower, "patience", -1)
    rng, paths = np.random.default_rng(0), [tmp_path / "a.csv", tmp_path / "b.csv"]

    def write(path, count):
        with open(path, "a") as file:
            np.savetxt(file, rng.uniform(size=count), "%.7f", header="x" * (not file.tell()))

    for path in paths:
        write(path, 10_000)
    files = follower(*paths, once=False)
    wait_for(lambda: not files.advance().pressed)
    # A row is 10 bytes. The files' backlogs are of 5 and 7 reads, and then of 4 each.
    for path, count in zip(paths, (4500, 6500), strict=True):
        write(path, count)
    loop = Loop(files, StopRule(relative=0.1), interval=1e-9)
    for _ in range(30):
        if loop.should_stop():
            break
        for reader in files._readers:
            write(reader.tail.path, 0 if reader.behind else 3500)
    estimate = files.estimate()
    files.close()
    assert files.stopped and estimate.chains["b"].n >= 16_500
    assert "faster than they could be read" in str(estimate.warnings)


class Scripted(Source):
    def __init__(self):
        super().__init__(Chains())
        self.chains.expect(Layout(("x",)))
        self.chains.open(Chain("a"))
        self.chains.add("a", Block(rows(0, 20_000)[0][:, :1], *np.empty((2, 20_000, 0))))
        self.progress = Progress(1)

    def advance(self):
        return self.progress


@pytest.mark.parametrize(
    ("backlog", "patience", "stops"),
    [
        ({}, 60, True),
        ({"unread": True}, -1, False),
        ({"pressed": True}, 60, False),
        ({"pressed": True}, -1, True),
    ],
)
def test_only_an_endless_backlog_is_given_up_on(backlog, patience, stops):
    source = Scripted()
    source.progress, source.patience = Progress(1, **backlog), patience
    loop = Loop(source, StopRule(mcse=1), interval=1e-9)
    assert loop.should_stop() is stops
    source.progress = Progress(1)
    wait_for(loop.should_stop)


def test_a_goal_that_waited_for_a_backlog_is_judged_as_soon_as_that_has_passed():
    source = Scripted()
    source.progress = Progress(1, unread=True)
    loop = Loop(source, StopRule(mcse=1), interval=3600)
    assert not loop.should_stop()
    source.progress = Progress(2)
    assert loop.should_stop()


def test_a_missing_chain_is_named_before_a_backlog_which_will_pass():
    source = Scripted()
    source.progress, source.expected = Progress(1, pressed=True), 2
    loop = Loop(source, StopRule(mcse=1), interval=1)
    assert not loop.should_stop()
    assert "draws from 1 more chain" in loop.outlook(source.estimate())


def test_a_chain_that_ended_without_draws_is_not_waited_for():
    with Subscriber(LOOPBACK, until=StopRule(mcse=0.1), chains=2, interval=0.01) as subscriber:
        with Publisher(subscriber.address) as failed:
            failed.publish_many(*rows(0, 10), warmup=True)
        with Publisher(subscriber.address) as publisher:
            publisher.publish_many(*rows(0, 20_000))
            assert any(subscriber.stopped for _ in subscriber.updates(timeout=60))


def test_a_file_that_has_yet_to_appear_is_waited_for_however_many_chains_another_holds(
    stacked, tmp_path, processes
):
    lines = stacked.read_text().splitlines(True)
    (tmp_path / "two.csv").write_text("".join(lines[:5001] + lines[EACH + 1 : EACH + 5001]))
    follow = processes.start("follow", tmp_path / "two.csv", tmp_path / "late.csv", *GOAL, "--json")
    read_until(follow, lambda result: result["n"] == 10_000)
    (tmp_path / "ready").write_text("".join(lines[:1] + lines[2 * EACH + 1 : 2 * EACH + 5001]))
    (tmp_path / "ready").rename(tmp_path / "late.csv")
    assert outcome(follow)["n"] == 15_000


def test_the_last_word_does_not_call_the_goal_met_while_a_chain_is_missing(processes):
    watch, address = processes.watch("--chains", 2, "--until-mcse", 0.1)
    with Publisher(address) as publisher:
        publisher.publish_many(*rows(0, 20_000))
    assert StopRule(mcse=0.1).met(fed(rows(0, 20_000)).get())
    watch.terminate()
    assert outcome(watch)["n"] == 20_000
    assert "it needs draws from 1 more chain" in watch.stderr.read()


def test_a_goal_that_a_view_sees_met_stops_the_sampler_at_its_next_step():
    source = Buffer(Chains(), 1, "", watched=False)
    source.describe(SamplerColumns(["x"], (), (), GradientOptions()), [1], ())
    loop = Loop(source, StopRule(relative=0.05), interval=3600)
    source.take(0, np.arange(3.0)[:, None])
    assert not loop.should_stop()
    source.take(0, np.random.default_rng(0).normal(size=(4000, 1)))
    assert not loop.should_stop()
    assert loop.outlook(source.estimate()) == "The goal is met."
    assert loop.should_stop()


@pytest.mark.parametrize(("behind_until", "second"), [(0, 4), (5, 6), (100, 7)])
def test_a_costly_refresh_waits_a_little_for_a_learner_that_is_behind(
    behind_until, second, monkeypatch
):
    clock, refreshes = SimpleNamespace(now=1.0), []
    monkeypatch.setattr("streamcv.run.loop.time", SimpleNamespace(monotonic=lambda: clock.now))

    class Costly(Scripted):
        learner_is_behind = property(lambda _: clock.now <= behind_until)

        def estimate(self):
            refreshes.append(clock.now)
            clock.now += 1
            return super().estimate()

    loop = Loop(source := Costly(), StopRule(mcse=1e-9), interval=0.1)
    while len(refreshes) < 2:
        source.progress = Progress(source.progress.news + 1)
        loop.should_stop()
        clock.now += 1
    assert refreshes == [1, second]
