"""Scales whose variance is infinite, as under a half-Cauchy prior that the data do not move."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.learned import exact
from benchmarks.learned.awkward import AWKWARD
from benchmarks.learned.gains import ERRORS, alarmed, fields
from streamcv import ControlVariates
from streamcv.controls import Stein
from streamcv.inference import calibration


def estimates(values, z, gradient):
    (estimator := ControlVariates()).update_many(values, z=z, gradient=gradient)
    return estimator.get(), estimator.get("plain")


def drawn(name, seed):
    simulate, columns, _ = AWKWARD[name]
    return simulate(np.random.default_rng([2, seed]).normal(size=(3000, columns)))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["half-Cauchy", "inverse gamma"])
def test_the_quantiles_gain_and_cover_and_the_gradient_is_not_blamed(name):
    runs = [estimates(*drawn(name, seed)) for seed in range(40)]
    runs = [(own, plain) for own, plain in runs if not alarmed(own)]
    by_chance = calibration.PG_FALSE_ALARMS + calibration.FALSE_HARD_BOUNDS
    assert 40 - len(runs) <= stats.binom.isf(1e-4, 40, by_chance)
    misses = np.array([[fields(each, exact.STATISTICS) for each in run] for run in runs])[..., 2:]
    misses -= np.array(AWKWARD[name][2])[:, 2:]
    covered = abs(misses[:, 0]) <= 1.96 * np.array([fields(own, ERRORS)[:, 2:] for own, _ in runs])
    assert (covered.sum(axis=0) >= stats.binom.ppf(1e-4, len(runs), 0.93)).all()
    adjusted, plain = (misses**2).mean(axis=0)
    assert (plain > 10 * adjusted).all()


def test_the_mean_and_the_sd_claim_no_gain_from_learned_controls():
    own, plain = estimates(*drawn("half-Cauchy", 0))
    assert (own.pareto_k > 0.5).all() and (own.q50_mcse < plain.q50_mcse / 5).all()
    np.testing.assert_array_equal(own.sd_mcse, plain.sd_mcse)
    learned = np.array(own.method) == "learned"
    np.testing.assert_array_equal(own.mcse[learned], plain.mcse[learned])


def test_quantiles_stay_plain_where_the_sampled_coordinate_is_heavy_too():
    _, z, gradient = drawn("Cauchy", 0)
    for values in (z[:, :2], np.exp(z[:, :2].clip(-99, 99))):
        own, plain = estimates(values, z, gradient)
        np.testing.assert_array_equal(own.q50, plain.q50)


def test_a_quantile_with_no_plain_error_is_adjusted_and_claims_no_error():
    """A sampler stays for a twentieth of the run near its 0.5% point."""
    misses = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        z = rng.normal(size=(4000, 1))
        z[1000:1200] = rng.normal(-2.6, 0.1, (200, 1))
        own, plain = estimates(z, z, -z)
        assert np.isnan([own.q5_mcse, plain.q5_mcse]).all()
        misses.append(np.r_[own.q5, plain.q5] - stats.norm.ppf(0.05))
    adjusted, plain = np.mean(np.square(misses), axis=0)
    assert adjusted < plain / 10


@pytest.mark.slow
def test_polynomial_controls_cover_no_worse_than_plain_where_a_tail_is_often_missed():
    """The inverse gamma's variance is just infinite, and half of the runs cannot tell."""
    hits = []
    for seed in range(300):
        precisions = np.random.default_rng([3, seed]).gamma(2, size=(2000, 3))
        z, gradient = -np.log(precisions), precisions - 2
        (estimator := ControlVariates()).update_many(1 / precisions, Stein(3)(z, gradient))
        both = estimator.get(), estimator.get("plain")
        hits += np.transpose([abs(each.mean - 1) <= 1.96 * each.mcse for each in both]).tolist()
    lost = np.diff(np.array(hits, float))[:, 0]
    assert lost.mean() <= 3 * stats.sem(lost)
