"""The test that controls have mean zero, in a run's first rows."""

import numpy as np
import pytest

from streamcv import ControlVariates
from tests.support import autoregression


def alarms(runs, rows, controls):
    count = 0
    for seed in range(runs):
        rng, cv = np.random.default_rng(seed), ControlVariates()
        cv.update_many(rng.normal(size=(rows, 5)), controls(rng))
        count += any(alert.code == "pg_mismatch" for alert in cv.get().warnings)
    return count


@pytest.mark.parametrize("rows", [41, 44])
def test_barely_more_draws_than_controls_raise_no_alarm(rows):
    # At the intended rate of 0.002, two alarms in 40 runs have a chance of 0.003.
    assert alarms(40, rows, lambda rng: rng.normal(size=(rows, 40))) < 2


def test_skewed_controls_seldom_raise_one():
    def lognormal(rng):
        return np.exp(autoregression(rng, 60, 0.5, 20)) - np.exp(0.5)

    # At that rate, four alarms in 200 runs have a chance under 0.001.
    assert alarms(200, 60, lognormal) < 4


def test_a_wrong_sign_is_found_all_the_same():
    assert alarms(20, 100, lambda rng: 1 + rng.normal(size=(100, 20)) ** 2) == 20
