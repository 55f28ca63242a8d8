import sys

import numpy as np
import pytest
from scipy import special, stats

from streamcv.controls import Stein
from tests.support import codes, command, fed


def log_gammas(n, d=3):
    """Draws of log x for x ~ Gamma(5), and the gradient with its Jacobian."""
    z = np.log(np.random.default_rng(0).gamma(5, size=(n, d)))
    return z, 5 - np.exp(z)


@pytest.mark.parametrize(("order", "k"), [(0, 0), (1, 4), ("diagonal", 6), (2, 9), ("auto", 9)])
def test_each_order_has_mean_zero(order, k):
    stein = Stein(3, order)
    g = stein(*log_gammas(50_000))
    assert g.shape == (50_000, k) == (50_000, len(stein.names))
    assert (np.abs(g.mean(axis=0)) < 4 * g.std(axis=0) / np.sqrt(50_000)).all()


def test_single_points_equal_a_block_and_the_centre_changes_no_estimate():
    z, gradient = log_gammas(2000)
    stein = Stein(3)
    np.testing.assert_allclose(
        [stein(*point) for point in zip(z, gradient, strict=True)], Stein(3)(z, gradient)
    )
    estimates = [
        fed((z, Stein(3, centre=centre)(z, gradient))).get() for centre in (None, [0, 0, 0])
    ]
    np.testing.assert_allclose(estimates[0].mean, estimates[1].mean, rtol=1e-10)
    assert (np.abs(estimates[0].mean - special.digamma(5)) < 4 * estimates[0].mcse).all()


@pytest.mark.parametrize("order", [1, "diagonal", 2])
@pytest.mark.parametrize(
    "mistake", [np.negative, lambda gradient: gradient - [1, 0, 0]], ids=["sign", "jacobian"]
)
def test_a_wrong_gradient_is_a_mismatch(order, mistake):
    z, gradient = log_gammas(1000)
    assert "pg_mismatch" not in codes(fed((z, Stein(3, order)(z, gradient))).get())
    estimate = fed((z, Stein(3, order)(z, mistake(gradient)))).get()
    assert "pg_mismatch" in codes(estimate)
    np.testing.assert_array_equal(estimate.mean, estimate.plain)


@pytest.mark.slow
def test_a_heavy_tailed_target_raises_no_alarm():
    z = stats.t(3).rvs((100, 1000, 2), random_state=np.random.default_rng(0))
    warned = [
        "pg_mismatch" in codes(fed((run, Stein(2)(run, -4 * run / (3 + run**2)))).get())
        for run in z
    ]
    assert sum(warned) <= 1


@pytest.mark.parametrize(("d", "k"), [(12, 90), (13, 26), (100, 200), (101, 102), (400, 401)])
def test_the_default_order_follows_the_dimension(d, k):
    assert (len(Stein(d).names), Stein(d).note) == (k, None)


def test_very_high_dimension_falls_back_and_says_so():
    with pytest.warns(UserWarning, match="only 100 of them"):
        assert Stein(5000, preferred=[4999]).names[:2] == ("d(z4999)", "d(z0)")
    with pytest.warns(UserWarning, match="only monitored"):
        assert Stein(5000)(np.ones(5000), np.ones(5000)).shape == (0,)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match=r"^order"):
        Stein(2, 3)
    with pytest.raises(ValueError, match=r"^gradient must have shape \(\.\.\., 2\)"):
        Stein(2)([1, 2], [1])


@pytest.mark.parametrize("library", ["pymc", "numpyro", "blackjax", "emcee"])
@pytest.mark.slow
def test_a_missing_extra_gives_the_install_command(library):
    script = (
        f"import sys; sys.modules['{library}'] = None\nfrom streamcv.adapters.{library} import "
        "Monitor; Monitor()"
    )
    assert f"pip install '.[{library}]'" in command("-c", script, program=[sys.executable]).stderr
