"""Posteriors with exact answers on which the scales' controls could go wrong, or go unused."""

import numpy as np

from benchmarks.learned.awkward import AWKWARD
from streamcv.gradients.learned.polynomials import Polynomials
from streamcv.gradients.learned.scales import conditionals
from tests.gradients.exact_draws import assert_right, gains, taught
from tests.support import codes


def estimator_of(name, columns, seed=0):
    return taught(AWKWARD[name][0](np.random.default_rng(seed).normal(size=(2000, columns))))


def test_the_sd_of_a_model_with_two_parameters_gets_a_marginal_score():
    """Without one, its 5% point gains about 50."""
    estimator = estimator_of("mean and sd", 2)
    assert_right(estimator.get(), AWKWARD["mean and sd"][2])
    assert (gains(estimator)[1, 2:] > 500).all()


def test_draws_whose_scores_all_have_one_length_are_not_taken_for_repeats():
    estimator = estimator_of("Laplace", 20)
    assert_right(estimator.get(), AWKWARD["Laplace"][2])
    assert "short_run" not in codes(estimator.get())
    assert (gains(estimator) > 5).all()


def test_the_conditionals_of_a_deep_funnel_converge():
    """They are exactly normal, with sds that span a factor of 10,000 or more."""
    misfits = []
    for seed in range(10):
        _, z, gradient = AWKWARD["funnel"][0](np.random.default_rng(seed).normal(size=(640, 10)))
        x, s, sd = (z / z.std(axis=0)).T, (gradient * z.std(axis=0)).T, z[:, :1].std(axis=0)
        w = Polynomials.fit(x[:1], sd).values(x[:1])
        misfits += [*conditionals.fit(conditionals.Inputs(x[1:], s[1:], 0 * x[1:, None], w))[1]]
    assert np.quantile(misfits, 0.9) < 1e-4
