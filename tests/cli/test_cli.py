import os
import select
import signal
from pathlib import Path

import pytest

from streamcv import Publisher
from tests.support import (
    assert_same_json,
    command,
    error_line,
    fed,
    last_json,
    outcome,
    read_until,
    rows,
    shared,
    strict_json,
    wait_for,
)


@pytest.mark.slow
def test_demo_on_the_papers_probit_data():
    result = command(
        "demo",
        "probit",
        "--data",
        shared("data/statistics_class.csv"),
        "--steps",
        50_000,
        "--json",
        "--interval",
        0.05,
    )
    last = last_json(result)
    assert {
        name: (chain["n"], chain["lost"]) for name, chain in last["chains"].items()
    } == dict.fromkeys("0123", (50_000, 0))
    assert len({strict_json(line)["n"] for line in result.stdout.splitlines()}) > 2
    slope = last["targets"]["slope"]
    assert abs(slope["mean"] - 0.03761) < 4 * slope["mcse"] + 5e-6
    assert slope["vrf"] > 25


@pytest.mark.slow
def test_piped_output_is_plain_lines_and_a_final_table(tmp_path):
    (tmp_path / "producers.py").write_text("raise SystemExit('the wrong producers')")
    result = command(
        "demo",
        "gaussian",
        "--variant",
        "two-controls",
        "--chains",
        2,
        "--steps",
        3000,
        cwd=tmp_path,
    )
    assert result.returncode == 0
    assert "\x1b" not in result.stdout
    assert "6,000 draws from 2 chains" in result.stdout
    assert "100.5  31.46" in result.stdout


def test_watch_exits_when_done_with_the_in_process_result(processes):
    watch, address = processes.watch("--exit-when-done", "--chains", 2, "--method", "K")
    chains = [rows(0, 2000), rows(1, 3000)]
    for index, chain in enumerate(chains):
        with Publisher(address, index) as publisher:
            publisher.publish_many(*chain)
    assert_same_json(outcome(watch), fed(*chains).get("K"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_an_interrupt_prints_the_last_result(processes, number):
    run = ["--chains", 1, "--steps", 10**9, "--until-relative", 1e-6]
    demo = processes.start("demo", "gaussian", *run, "--json")
    seen = read_until(demo, lambda result: result["n"] and not result["warnings"])
    demo.send_signal(number)
    assert outcome(demo)["n"] >= seen["n"]
    assert "Traceback" not in (said := demo.stderr.read())
    assert "The goal is not met" in said and "to go" not in said


def test_a_closed_pipe_ends_the_demo_quietly(processes):
    demo = processes.start("demo", "gaussian", "--chains", 1, "--steps", 10**9, "--json")
    demo.stdout.readline()
    demo.stdout.close()
    demo.wait(60)
    assert demo.stderr.read().count("\n") == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["watch", "nowhere"], "'nowhere' is not an address"),
        (["watch", "--method", "best"], "method must be one of"),
        (["watch", "--discard", 25], "discard must be a share"),
        (["watch", "--target", "x"], "--target needs a goal"),
        (["watch", "tcp://127.0.0.1:0", "--timeout", 0.1], "nothing arrived"),
        (["demo", "nonesuch", "--chains", 1], "there is no model 'nonesuch'"),
        (["demo", "--data", "missing.csv", "--chains", 2], "missing.csv: No such file"),
    ],
)
@pytest.mark.slow
def test_a_fault_is_one_clear_line(arguments, message):
    result = command(*arguments)
    assert message in error_line(result)
    assert result.stdout == ""


def test_a_busy_address_is_one_clear_line(subscriber):
    result = command("watch", subscriber.address)
    assert result.stderr.splitlines() == [error_line(result)]
    assert "already in use" in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("at_once", [False, True])
def test_the_producers_end_when_the_demo_is_killed(processes, at_once):
    demo = processes.start("demo", "--chains", 1, "--steps", 10**10, "--json")
    if not at_once:
        read_until(demo, lambda result: result["n"])
    producer = wait_for(Path(f"/proc/{demo.pid}/task/{demo.pid}/children").read_text)
    with open(os.pidfd_open(int(producer))) as ended:
        demo.kill()
        if not select.select([ended], [], [], 60)[0]:
            os.kill(int(producer), signal.SIGKILL)
            pytest.fail("the producer runs on")
