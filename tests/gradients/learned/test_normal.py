"""Effects that are close to normal given their scales, against a posterior that is known."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.learned import exact
from benchmarks.learned.gains import ALARMS, ERRORS, fields
from streamcv.gradients import tuning
from streamcv.gradients.latent import Latent
from streamcv.gradients.learned.model import Model, Rows
from streamcv.gradients.learned.scales import covariance
from streamcv.state import controlled
from tests.gradients.crossed import GROUP, NAMES, raw_precision, true_effects, with_effects
from tests.gradients.exact_draws import assert_right, gains, taught
from tests.support import codes

BOTH_FORMS = pytest.mark.parametrize("centred", [False, True])


def rows(n, seed, centred):
    values, z, gradient = with_effects(n, seed, centred=centred)
    return Rows(values, np.column_stack(list(z.values())), gradient, np.arange(n), values[:, :0])


def fitted(old):
    nodes = np.quantile(old.values, controlled.LEVELS, axis=0).T
    return Model.cross_fitted(old, (NAMES[2:], NAMES), Latent(), nodes, old.places[::50])[0]


def plain_series(model, new):
    values = new.values.T[..., None]
    centres = np.array([[[target.centre]] for target, _ in model.of_functions.normal.targets])
    return np.dstack([values, (values - centres) ** 2, values <= model.nodes[:, None]])


@BOTH_FORMS
def test_every_effect_is_right_and_gains_from_a_short_run(centred):
    estimator = taught(with_effects(1000, centred=centred))
    assert_right(estimator.get(), true_effects())
    assert stats.gmean(gains(estimator), axis=1).min() > 100


@pytest.mark.slow
@BOTH_FORMS
def test_their_intervals_cover(centred):
    runs = [taught(with_effects(600, seed, centred=centred)).get() for seed in range(40)]
    values, errors = (
        np.array([fields(run, keys) for run in runs]) for keys in (exact.STATISTICS, ERRORS)
    )
    covered = np.abs(values - true_effects()) <= 1.96 * errors
    assert (covered.sum(axis=0) >= stats.binom.ppf(1e-4, 40, 0.93)).all()


@pytest.mark.slow
def test_rows_past_the_buffer_keep_the_gain():
    estimator = taught(with_effects(14_000))
    assert_right(estimator.get(discard=0.6), true_effects())
    assert stats.gmean(gains(estimator, discard=0.6), axis=1).min() > 300


def test_the_covariance_given_the_scales_is_the_exact_one_on_new_draws():
    model, new = fitted(rows(1000, 0, False)), rows(200, 1, False)
    scales, sd = model.of_functions.scales, model.coordinates.sd
    w = scales.polynomials.values(model._points(new).x[model.coordinates.strong_scales])
    own = scales.covariance
    found = np.tensordot(w, own.theta[:, own.rows[2:, None], own.columns[2:]], (0, 0))
    wanted = np.linalg.inv(raw_precision(np.exp(new.z[:, GROUP]))) / np.outer(sd[2:], sd[2:])
    # It must follow the scales far better than a constant does.
    off, spread = (np.abs(each - wanted).max(axis=(1, 2)) for each in (found, wanted.mean(axis=0)))
    assert np.median(off) < np.median(spread) / 20


@BOTH_FORMS
@pytest.mark.slow
def test_a_covariance_that_is_wrong_adds_no_bias(centred, monkeypatch):
    monkeypatch.setattr(tuning, "NORMAL_MISFIT", np.inf)
    model, new = fitted(rows(600, 0, centred)), rows(20_000, 1, centred)
    theta = model.of_functions.scales.covariance.theta[:3, :-1, :-1]
    theta += 0.05 * np.random.default_rng(0).normal(size=theta.shape)
    controls = plain_series(model, new) - model.applied(new, new.places)[..., : controlled.CENTRE]
    assert (np.abs(controls.mean(axis=1)) < 5 * stats.sem(controls, axis=1)).all()


def test_with_room_for_few_polynomials_the_values_are_still_right(monkeypatch):
    monkeypatch.setattr(covariance, "_MOST_VALUES", 3 * 21**2)
    assert len(fitted(rows(600, 0, False)).of_functions.scales.covariance.theta) == 3
    assert_right(taught(with_effects(1000)).get(), true_effects())


def test_a_curved_function_of_an_effect_gets_the_general_features():
    old = rows(1000, 0, True)
    old.values[:, 0] = np.exp(2 * old.values[:, 0])
    model = fitted(old).of_functions
    assert not model.is_normal[0] and model.general.designs[0].given_scales
    assert model.is_normal[1:].mean() > 0.5


def test_the_first_scalars_get_the_general_features_however_normal_they_are():
    old = rows(1000, 0, True)
    nodes = np.quantile(old.values, controlled.LEVELS, axis=0).T
    names = [f"a{index}" for index in range(len(nodes))], NAMES
    as_scalars = Model.cross_fitted(old, names, Latent(), nodes, old.places[::50])[0].of_functions
    first, rest = np.split(fitted(old).of_functions.is_normal, [tuning.MOST_SCALARS])
    assert first.any() and rest.any()
    assert as_scalars.is_normal.tolist() == [False] * len(first) + rest.tolist()


@pytest.mark.parametrize("fault", ["scale", "effects", "jacobian"])
@pytest.mark.slow
def test_a_wrong_gradient_is_refused(fault):
    """With so little noise left, a wrong gradient would otherwise give confident wrong values."""
    values, z, gradient = with_effects(4000)
    if fault == "jacobian":
        gradient[:, :2] -= 1
    elif fault == "scale":
        gradient *= 1.5
    else:
        gradient[:, 2:] += 0.3
    estimate = taught((values, z, gradient)).get()
    assert ALARMS & codes(estimate)
    np.testing.assert_array_equal(estimate.mean, estimate.plain)
