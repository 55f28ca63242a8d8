"""Checkpoints, pickles and messages that commit 85d1132 wrote. These tests never change."""

import pickle
import shutil
from pathlib import Path

import msgpack
import numpy as np
import pytest

from streamcv import ControlVariates, Estimate, Publisher, StopRule, Subscriber, controls
from tests.released.draws import COLUMNS, FILES, add_rows, draws, estimator, expected
from tests.support import LOOPBACK, about, command, final, last_json, minimal_producer, wait_for

QUANTILES = ("q5", "q50", "q95")


def assert_holds(found, released, skip=()):
    """Every released key has its value. Later releases may add keys and warnings."""
    assert list(found["targets"]) == list(released["targets"])
    assert [found[key] for key in ("n", "discarded", "controls")] == [
        released[key] for key in ("n", "discarded", "controls")
    ]
    for part in ("targets", "chains"):
        for name, fields in released[part].items():
            for key in set(fields) - set(skip):
                assert found[part][name][key] == about(fields[key], 1e-7, 1e-10), (name, key)
    assert {alert["code"] for alert in released["warnings"]} <= {
        alert["code"] for alert in found["warnings"]
    }


def assert_continues(resumed, whole):
    """Quantiles are approximate, and an old file has less to take them from than the draws have."""
    released = whole.to_dict()
    keys = set(expected("pickle")["targets"]["a"]) - set(QUANTILES)
    for name, fields in released["targets"].items():
        released["targets"][name] = {key: fields[key] for key in keys}
    assert_holds(resumed.to_dict(), released | {"warnings": []})
    for key in QUANTILES:
        gap = np.abs(getattr(resumed, key) - getattr(whole, key))
        assert (gap[:2] < 0.15 * whole.sd[:2]).all()


def unpickled(name):
    return pickle.loads((FILES / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", ["estimator", "publisher", "monitor", "ensemble"])
def test_a_checkpoint_opens_with_the_released_numbers_and_can_be_saved_again(name, tmp_path):
    loaded = ControlVariates.load(FILES / f"{name}.ckpt")
    assert_holds(loaded.get().to_dict(), expected(f"{name}.ckpt"))
    loaded.save(tmp_path / "again")
    assert_holds(ControlVariates.load(tmp_path / "again").get().to_dict(), expected(f"{name}.ckpt"))


def test_report_opens_a_checkpoint():
    result = command("report", FILES / "monitor.ckpt", "--json")
    assert_holds(last_json(result), expected("monitor.ckpt"))


@pytest.mark.parametrize("method", [None, "auto"])
def test_an_estimators_checkpoint_takes_more_draws(method):
    loaded, whole = ControlVariates.load(FILES / "estimator.ckpt"), estimator()
    for each in (loaded, whole):
        each.update_many(*draws(1111, 1400), chain="long")
    assert_continues(loaded.get(method), whole.get(method))


def test_a_publisher_resumes_from_its_checkpoint(tmp_path, subscriber):
    path = shutil.copy(FILES / "publisher.ckpt", tmp_path)
    with Publisher(subscriber.address, checkpoint=path) as publisher:
        assert publisher.steps == 1300
        publisher.publish_many(*draws(2100, 5000))
    estimate, values = final(subscriber), draws(810, 5000)[0]
    assert (list(estimate.chains), estimate.n) == (["a"], len(values))
    np.testing.assert_allclose(estimate.plain, values.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(estimate.sd, values.std(axis=0, ddof=1))
    assert (np.abs(estimate.q50 - np.median(values, axis=0)) < 0.15 * estimate.sd).all()


def test_a_monitor_resumes_from_its_checkpoint_and_pools_a_new_chain(tmp_path):
    path, released = shutil.copy(FILES / "monitor.ckpt", tmp_path), expected("monitor.ckpt")
    with Subscriber(LOOPBACK, checkpoint=path, burn_in=100, method="centred") as monitor:
        assert_holds(monitor.get().to_dict(), released)
        with Publisher(monitor.address, "c", burn_in=100, **COLUMNS) as publisher:
            publisher.publish_many(*draws(4000, 4600))
    assert ControlVariates.load(path).get().n == released["n"] + 500


def test_a_pickled_estimator_keeps_its_buffered_rows_and_options():
    loaded = unpickled("estimator")
    assert_holds(loaded.get().to_dict(), expected("pickle"))
    assert_holds(pickle.loads(pickle.dumps(loaded)).get().to_dict(), expected("pickle"))
    clone = loaded.clone()
    assert (clone.method, clone.burn_in, clone.reversible) == ("K", 10, False)
    assert clone.names == COLUMNS["names"]
    whole = add_rows(estimator(), 1111, 1120)
    for each in (loaded, whole):
        add_rows(add_rows(each, 1120, 1400), 2000, 2100, chain="new")
    assert_continues(loaded.get(), whole.get())


def test_a_pickled_estimate():
    estimate = unpickled("estimate")
    assert type(estimate) is Estimate
    assert_holds(estimate.to_dict(), expected("pickle"))
    assert_holds(pickle.loads(pickle.dumps(estimate)).to_dict(), expected("pickle"))
    np.testing.assert_allclose(estimate.K, unpickled("estimator").get().K)
    assert "θ" in str(estimate)
    assert StopRule(mcse=1).waiting_for(estimate) == "an error estimate for bad"


def test_every_other_public_object_that_pickled():
    others = unpickled("others")
    others["empty"].update_many(np.arange(10.0) ** 2, np.arange(10.0))
    assert (others["empty"].method, others["empty"].walkers) == ("iid", 2)
    assert others["empty"].get().names == ("x",)
    assert_holds(others["loaded"].get().to_dict(), expected("monitor.ckpt"))
    assert others["rule"] == StopRule(0.1, 0.2, ["a"])
    assert others["rule"].goals(unpickled("estimate")).tolist() == [0.1, np.inf, np.inf]
    assert (others["keys"].secret, others["keys"].trusted) == (
        Path("own.key_secret"),
        [Path("other.key")],
    )
    fresh = {
        "stein": controls.Stein(["a", "b"], centre=[1, 2]),
        "walk": controls.RandomWalkMetropolis([0, 1], np.eye(2), seed=1),
    }
    calls = {"stein": ([3, 5], [1, -1]), "walk": ([1, 1], [0, 2], -0.3)}
    for name, arguments in calls.items():
        np.testing.assert_allclose(others[name](*arguments), fresh[name](*arguments))
    alerts, chains = others["parts"]
    assert [alert.code for alert in alerts] == [w["code"] for w in expected("pickle")["warnings"]]
    assert chains["long"].divergences == 2


@pytest.mark.parametrize("kinds", [{"block"}, {"snapshot"}, {"status", "block", "snapshot"}])
def test_a_recorded_stream_gives_the_released_numbers(subscriber, kinds):
    recorded = msgpack.unpackb((FILES / "stream.msgpack").read_bytes())
    chosen = [frames for frames in recorded if msgpack.unpackb(frames[1])["type"] in kinds]
    assert {msgpack.unpackb(frames[1])["type"] for frames in chosen} == kinds
    released, status = expected("stream"), "done" if "snapshot" in kinds else "running"
    with minimal_producer(subscriber.address) as send:
        for frames in chosen:
            send(*frames)
        wait_for(lambda: subscriber.get().n == released["n"])
        wait_for(lambda: subscriber.get().chains["a"].status == status)
    estimate = subscriber.get()
    assert_holds(estimate.to_dict(), released, skip=("total", "status", "rate", *QUANTILES))
    assert estimate.chains["a"].total == 700
    for key in QUANTILES:
        gap = getattr(estimate, key) - [target[key] for target in released["targets"].values()]
        assert (np.abs(gap) < 0.05 * estimate.sd).all()
