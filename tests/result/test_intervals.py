"""Credible intervals against exact ones, and an estimate's variables in their own shapes."""

import pickle

import numpy as np
import pytest
from scipy import optimize, stats

from streamcv import summary
from tests.support import autoregression, codes, fed


def shortest(distribution, prob):
    found = optimize.minimize_scalar(
        lambda p: distribution.ppf(p + prob) - distribution.ppf(p),
        bounds=(0, 1 - prob),
        options={"xatol": 1e-9},
    )
    return distribution.ppf([found.x, found.x + prob])


# The last ends at the 0.6% quantile, for which 2000 draws are too few to learn a control.
@pytest.mark.slow
@pytest.mark.parametrize(("shape", "prob", "gain"), [(3, 0.5, 10), (8, 0.94, 10), (3, 0.94, 1)])
def test_the_hdi_of_a_gamma_is_the_exact_one_and_gains_as_its_quantiles_do(shape, prob, gain):
    rate = np.random.default_rng(0).gamma(shape, size=(8, 1, 2000))
    exact = shortest(stats.gamma(shape), prob)
    adjusted, plain = (
        np.array([np.ravel(estimate.interval(prob, "hdi")) for estimate in estimates]) - exact
        for estimates in (
            [summary(x, z=np.log(x), gradient=shape - x) for x in rate],
            [summary(x) for x in rate],
        )
    )
    # The error of the plain quantile at the upper end, which is the larger.
    level = stats.gamma(shape).cdf(exact[1])
    error = np.sqrt(level * (1 - level) / 2000) / stats.gamma(shape).pdf(exact[1])
    assert np.sqrt(np.mean(plain**2)) < 2 * error
    assert np.mean(adjusted**2) < np.mean(plain**2) / gain


def test_the_hdi_of_a_falling_density_a_count_and_a_constant():
    rng = np.random.default_rng(0)
    draws = np.c_[rng.exponential(size=8000), rng.poisson(1, 8000), np.full(8000, 2.5)]
    low, high = fed((draws,)).get().interval(0.9, "hdi")
    np.testing.assert_allclose(low, [0, 0, 2.5], atol=0.01)
    np.testing.assert_allclose(high, [np.log(10), 2, 2.5], atol=4 * 3 / 8000**0.5)


@pytest.mark.parametrize(("gap", "weight"), [(4, 0.5), (8, 0.1), (30, 0.3)])
def test_two_modes_are_told(gap, weight):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4, 1000)) + gap * (rng.random((4, 1000)) < weight)
    estimate = summary(x, ci_kind="hdi")
    assert "two_modes" in codes(estimate)
    assert "two_modes" not in codes(summary(x, ci_prob=0.8))
    with pytest.warns(UserWarning, match="more than one mode"):
        estimate.interval(kind="hdi")


@pytest.mark.parametrize(("rho", "n"), [(0, 200), (0, 4000), (0.9, 4000), (0.98, 4000)])
def test_one_mode_is_not_taken_for_two(rho, n):
    levels = stats.norm.cdf(autoregression(np.random.default_rng(0), n, rho, 20))
    shapes = (
        stats.norm,
        stats.uniform,
        stats.expon,
        stats.cauchy,
        stats.lognorm(1),
        stats.poisson(3),
    )
    draws = np.hstack([each.ppf(levels) for each in shapes])
    assert "two_modes" not in codes(summary(draws[None], ci_kind="hdi"))


X = np.random.default_rng(0).normal(size=(2, 200, 2, 3)) + np.arange(6).reshape(2, 3)


def test_a_variable_has_its_own_shape():
    estimate = pickle.loads(pickle.dumps(summary({"b": X, "b:c": X[..., 0, 0]})))
    np.testing.assert_allclose(estimate["b"].mean, X.mean(axis=(0, 1)))
    assert estimate["b[1, 2]"].mean == estimate["b[1,2]"].mean == estimate["b"].mean[1, 2]
    assert isinstance(estimate["b:c"].mcse, float)
    low, high = estimate["b"].interval(0.8)
    values, errors = estimate["b"].quantile([0.1, 0.9])
    np.testing.assert_allclose(values, [low, high])
    np.testing.assert_array_equal(estimate.quantile([0.1, 0.9])[1][:, :6], errors.reshape(2, 6))
    assert ("b" in estimate, "c" in estimate, len(repr(estimate["b"]).splitlines())) == (
        True,
        False,
        7,
    )
    with pytest.raises(KeyError, match="nothing is named 'bb'; there are b"):
        estimate["bb"]


def test_stans_columns_come_in_another_order_and_labels_may_have_commas():
    names = ["L.1.1", "L.2.1", "L.1.2", "L.2.2", "age[(0, 9]]", "age[(9, 99]]"]
    estimate = summary(X.reshape(2, 200, 6), names=names)
    np.testing.assert_array_equal(estimate["L"].mean.round(), [[0, 2], [1, 3]])
    assert estimate["age"].labels == [["(0, 9]", "(9, 99]"]]
