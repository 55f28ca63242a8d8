"""Errors for effects whose scale may be near zero. See `benchmarks.learned.funnel`."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.learned import funnel
from streamcv import ControlVariates, StopRule
from streamcv.inference import calibration
from tests.gradients.exact_draws import taught
from tests.support import assert_same, codes, warning


def covered(estimators):
    """By run and statistic, the share of the effects."""
    return np.array([(funnel.misses(each.get()) <= 1.96).mean(axis=0) for each in estimators])


def assert_covers(shares):
    assert (shares.mean(axis=0) >= 0.93 - 3 * stats.sem(shares)).all()


@pytest.mark.slow
@pytest.mark.parametrize(("centred", "lost"), [(True, 0.004), (False, 0.015)])
def test_errors_allow_for_a_neck_that_the_draws_have_missed(centred, lost, monkeypatch):
    runs = [taught(funnel.draws(seed, lost, centred=centred)) for seed in range(8)]
    assert_covers(covered(runs))
    monkeypatch.setattr(calibration, "DOUBT_IN_UNREACHED", 0)
    assert covered(runs).mean() < 0.7


@pytest.mark.slow
def test_errors_allow_for_a_neck_that_is_worth_only_a_few_draws(monkeypatch):
    runs = [taught(funnel.draws(seed, 0.001, centred=True)) for seed in range(24)]
    assert_covers(shares := covered(runs))
    monkeypatch.setattr(calibration, "ROWS_BESIDE_NECK", 0)
    assert covered(runs).mean(axis=0).min() < 0.93 <= shares.mean(axis=0).min()


def test_an_undeclared_upper_bound_on_a_non_centred_scale_is_no_neck():
    """With a few precise groups, the effects are far narrower at the bound than in the bulk."""
    rng, seen, grid = np.random.default_rng(0), np.linspace(-1, 1, 5), np.arange(1, 3000) / 1000
    cdf = np.cumsum(stats.norm.pdf(seen[:, None], 0, np.hypot(grid, 0.3)).prod(axis=0))
    sd = np.interp(rng.uniform(size=(4000, 1)), cdf / cdf[-1], grid)
    kept = sd**2 / (sd**2 + 0.09)
    b = kept * seen + 0.3 * np.sqrt(kept) * rng.normal(size=(4000, 5))
    pull = (seen - b) / 0.09
    gradient = np.column_stack([np.vecdot(b, pull) + 1, sd * pull - b / sd])
    estimate = taught((sd, np.hstack([np.log(sd), b / sd]), gradient)).get()
    assert codes(estimate) & {"bad_gradient", "short_run"} == {"bad_gradient"}
    np.testing.assert_array_equal(estimate.mean, estimate.plain)


@pytest.mark.slow
def test_a_quantiles_error_allows_for_the_peak_at_zero(monkeypatch):
    runs = [taught(funnel.draws(seed, centred=False)) for seed in range(8)]
    assert_covers(covered(runs))
    monkeypatch.setattr(calibration, "PEAK_FACTOR", 0)
    assert covered(runs).mean(axis=0).min() < 0.8


def test_a_neck_that_outweighs_the_plain_error_is_warned_of_and_holds_back_a_stop(tmp_path):
    taught(funnel.draws(0, 0.04, centred=True)).save(tmp_path / "state")
    estimate, rule = ControlVariates.load(tmp_path / "state").get(), StopRule(relative=0.05)
    assert "non-centred" in warning(estimate, "short_run") and not rule.met(estimate)
    # The remedy lets a sampler into the neck.
    cured = taught(funnel.draws(0, centred=False))
    assert not codes(cured.get()) and rule.met(cured.get())
    cured.save(tmp_path / "state")
    assert_same(ControlVariates.load(tmp_path / "state").get(), cured.get())


def with_the_scale(lost, *, centred, most=1.0):
    effects, z, gradient = funnel.draws(0, lost, centred=centred)
    kept = z[:, 0] <= np.quantile(z[:, 0], most)
    values = np.column_stack([np.exp(z[:, 0]), effects[:, :2]])
    return taught((values[kept], z[kept], gradient[kept])).get()


def test_a_missed_neck_is_not_blamed_on_the_gradient_and_its_mass_is_put_back():
    estimate = with_the_scale(0.025, centred=True)
    assert codes(estimate) == {"short_run"}
    assert estimate.names[0] in estimate.warnings[0].targets
    assert abs(estimate.mean[0] - funnel.MEAN_OF_SCALE) < estimate.mcse[0]
    assert abs(estimate.q5[0] - funnel.Q5_OF_SCALE) < abs(estimate.plain_q5[0] - estimate.q5[0]) / 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lost", "centred", "most"), [(0.025, False, 1), (0, True, 0.975), (0.15, True, 1)]
)
def test_a_bound_that_no_neck_explains_is_refused(lost, centred, most):
    estimate = with_the_scale(lost, centred=centred, most=most)
    assert "bad_gradient" in codes(estimate)
    np.testing.assert_array_equal(estimate.mean, estimate.plain)


@pytest.mark.slow
def test_a_neck_is_forgotten_once_later_draws_have_reached_it():
    def run(*lost):
        parts = (funnel.draws(seed, each, centred=False) for seed, each in enumerate(lost))
        return taught([np.vstack(own) for own in zip(*parts, strict=True)]).get()

    # The first 8192 rows are fitted, and the rest only get their controls.
    assert "short_run" in codes(run(0.03, 0.03, 0.03, 0.03))
    assert "short_run" not in codes(run(0.03, 0.03, 0.03, 0))
