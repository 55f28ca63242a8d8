"""Runs that start far from the posterior, and `discard="auto"`."""

import re

import numpy as np
import pytest

from tests.support import autoregression, codes, fed, warning

DRAWS = 6000
SHAPES = {
    "climb": lambda t: -300 * np.maximum(1 - t, 0),
    "decay": lambda t: 1e4 * np.exp(-12 * t),
    "plateau": lambda t: 20.0 * (t < 1),
}


def chains(seed, shape, share):
    """The second chain takes half as long to arrive. The mean is zero."""
    rng, t = np.random.default_rng(seed), np.arange(DRAWS)[:, None] / (share * DRAWS)
    return fed(*((autoregression(rng, DRAWS, 0.7) + SHAPES[shape](pace * t),) for pace in (1, 2)))


@pytest.mark.parametrize("share", [0.002, 0.1, 0.3, 0.6])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.slow
def test_the_advice_works_and_auto_takes_it(shape, share):
    for seed in range(3):
        estimator = chains(seed, shape, share)
        if "transient" not in codes(whole := estimator.get()):
            assert abs(whole.mean) < 4 * whole.mcse < 0.2
            continue
        advice = float(re.search(r"get\(discard=([\d.]+)", warning(whole, "transient"))[1])
        for estimate in (estimator.get(discard=advice), estimator.get(discard="auto")):
            assert abs(estimate.mean) < 4 * estimate.mcse < 0.2
            assert estimate.discarded / (2 * DRAWS) < 1.1 * share + 0.1
        assert "transient" not in codes(estimate)
        assert f"after discarding {estimate.discarded:,} (" in str(estimate)


@pytest.mark.slow
def test_auto_seldom_drops_anything_from_a_stationary_chain():
    draws = autoregression(np.random.default_rng(0), 3000, 0.9, 100)
    assert sum(fed((np.exp(x),)).get(discard="auto").discarded > 0 for x in draws.T) <= 3


def test_auto_drops_a_start_that_is_not_finite():
    draws = autoregression(np.random.default_rng(0), 3000, 0.5)
    draws[:3] = -np.inf
    estimate = fed((draws,)).get(discard="auto")
    assert estimate.mean == pytest.approx(draws[estimate.discarded :].mean())
    assert estimate.discarded <= 3000 / 16


def test_the_thinned_trace_loses_the_same_draws():
    posterior = chains(0, "plateau", 0.3).to_arviz(discard="auto").posterior
    assert float(posterior["f0"].max()) < 10
