import re

import numpy as np
import pytest

from streamcv import Publisher, StopRule, Subscriber
from tests.support import LOOPBACK, command, fed, final, last_json, rows, wait_for


@pytest.fixture(scope="module")
def estimate():
    return fed(*(rows(seed, 5000) for seed in range(4)), names=["b[0]", "b[1]", "sigma"]).get()


def test_the_goal_is_on_the_adjusted_error(estimate):
    assert StopRule(mcse=estimate.mcse.max()).met(estimate)
    assert not StopRule(mcse=0.99 * estimate.mcse.max()).met(estimate)


def test_a_relative_goal_and_both_together(estimate):
    worst = (estimate.mcse / estimate.sd).max()
    assert StopRule(relative=1.01 * worst).met(estimate)
    assert not StopRule(relative=0.99 * worst).met(estimate)
    assert not StopRule(mcse=1e-9, relative=1).met(estimate)


def test_named_targets_by_name_array_or_pattern(estimate):
    assert StopRule(mcse=estimate.mcse[1], targets="b[1]").met(estimate)
    for pattern in ("b", "b[*]", "b*"):
        assert np.isfinite(StopRule(mcse=1, targets=[pattern]).goals(estimate)).tolist() == [
            True,
            True,
            False,
        ]
    assert "a target named tau" in StopRule(mcse=1, targets=["b", "tau"]).waiting_for(estimate)


def test_an_exact_estimate_still_waits_for_enough_plain_draws():
    _, g, pg = rows(0, 2500)
    estimate = fed((g[:, 0], g, pg)).get()
    assert estimate.mcse[0] < 1e-12
    assert "plain ESS" in StopRule(mcse=0.1).waiting_for(estimate)


def test_it_waits_for_rhat():
    chains = np.random.default_rng(0).normal(size=(200, 100)) + np.linspace(-0.4, 0.4, 200)[:, None]
    assert "R-hat" in StopRule(mcse=1).waiting_for(fed(*((chain,) for chain in chains)).get())


@pytest.mark.parametrize(("divergences", "met"), [(1, True), (100, False)])
def test_it_waits_while_divergences_are_common(divergences, met):
    estimator = fed()
    estimator.update_many(*rows(0, 20_000), divergences=divergences)
    assert StopRule(mcse=1).met(estimator.get()) is met


@pytest.mark.parametrize(
    "goal", [{}, {"mcse": 0}, {"mcse": np.nan}, {"relative": -1}, {"mcse": "1"}]
)
def test_a_bad_goal_is_refused(goal):
    with pytest.raises(ValueError, match=r"mcse|relative"):
        StopRule(**goal)


def test_the_monitor_tells_publishers_once_the_rule_is_met_by_all_expected_chains():
    with Subscriber(LOOPBACK, until=StopRule(mcse=0.01), chains=2, interval=0.01) as subscriber:
        updates = iter(subscriber)
        with Publisher(subscriber.address) as a, Publisher(subscriber.address) as b:
            a.publish_many(*rows(0, 20_000))
            wait_for(lambda: next(updates).n == 20_000)
            assert not subscriber.stopped
            assert not a.should_stop
            b.publish_many(*rows(1, 20_000))
            assert any(subscriber.stopped for _ in updates)
            wait_for(lambda: a.should_stop and b.should_stop)
            with Publisher(subscriber.address) as late:
                wait_for(lambda: late.should_stop)
        assert final(subscriber).n == 40_000


@pytest.mark.slow
def test_the_demo_stops_by_itself():
    result = command(
        "demo", "--chains", 2, "--until-mcse", 1e-4, "--target", "slope", "--discard", 0.1, "--json"
    )
    last = last_json(result)
    # Draws that arrive after the stop can take a diagnostic back over its line.
    assert re.search("The goal (is|was) met", result.stderr)
    assert last["targets"]["slope"]["mcse"] <= 1e-4 < last["targets"]["intercept"]["mcse"]
    assert all(
        chain["status"] == "done" and chain["steps"] < chain["total"]
        for chain in last["chains"].values()
    )
    assert last["discarded"] > last["n"] / 10
