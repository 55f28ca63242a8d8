"""The controls of scale parameters, against quadrature and a posterior that is known exactly."""

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.learned import exact, funnel
from benchmarks.learned.gains import ERRORS, fields
from streamcv import parallel
from streamcv.gradients import tuning
from streamcv.gradients.latent import Latent
from streamcv.gradients.learned.coordinates import Coordinates
from streamcv.gradients.learned.model import Model, Rows
from streamcv.gradients.learned.polynomials import Polynomials
from streamcv.gradients.learned.scales import conditionals, graph, marginal
from streamcv.gradients.learned.scales.elimination import Elimination
from streamcv.gradients.learned.scales.model import Scales
from streamcv.state import controlled
from tests.gradients.crossed import GRID, NAMES, crossed, log_sds_posterior, true_sds
from tests.gradients.exact_draws import assert_right, draws, gains, normal, taught, truth_of
from tests.support import assert_same, autoregression, codes


@pytest.mark.parametrize("centred", [False, True])
def test_the_sds_of_crossed_effects_are_right_and_gain_from_their_marginal_score(
    centred, monkeypatch
):
    estimator = taught(crossed(3000, centred=centred))
    assert_right(estimator.get(), true_sds())
    found = stats.gmean(gains(estimator), axis=None)
    monkeypatch.setattr(tuning, "FEWEST_ROWS_FOR_SCALES", np.inf)
    without = stats.gmean(gains(taught(crossed(3000, centred=centred))), axis=None)
    assert found > max(30, 2 * without)


@pytest.mark.slow
@pytest.mark.parametrize("centred", [False, True])
def test_their_intervals_cover(centred):
    runs = [taught(crossed(1500, seed, centred=centred)).get() for seed in range(40)]
    values, errors = (
        np.array([fields(r, keys) for r in runs]) for keys in (exact.STATISTICS, ERRORS)
    )
    covered = np.abs(values - true_sds()) <= 1.96 * errors
    assert (covered.sum(axis=0) >= stats.binom.ppf(1e-4, 40, 0.93)).all()


def test_rows_past_the_buffer_keep_the_gain():
    estimator = taught(crossed(14_000))
    assert_right(estimator.get(discard=0.6), true_sds())
    assert stats.gmean(gains(estimator, discard=0.6), axis=None) > 100


def test_the_cleaned_score_is_the_marginal_one_on_new_draws():
    def arrays(n, seed):
        _, z, gradient = crossed(n, seed)
        return np.column_stack(list(z.values())), gradient

    def points(z, gradient):
        return coordinates.points(z, gradient, z.T[:0])

    old, new = arrays(2000, 0), arrays(10_000, 1)
    coordinates = Coordinates.fit(*old, NAMES, np.arange(2))
    assert set(coordinates.strong_scales) == {0, 1}
    folds = [slice(start, start + 500) for start in range(0, 2000, 500)]
    model = Scales.cross_fitted(coordinates, points(*old), np.arange(2), np.arange(2000), folds)[0]
    for k, found in model.applied(points(*new)).scores.items():
        slope = np.gradient(np.log(log_sds_posterior().sum(axis=1 - k)), GRID)
        wanted = np.interp(new[0][:, k], GRID, slope) * coordinates.sd[k]
        noise, before = found.score - wanted, points(*new).s[k] - wanted
        assert np.median(np.abs(noise)) < np.median(np.abs(before)) / 30
        # What is left has mean zero given the scale.
        products = noise * np.tanh(found.h) ** np.arange(4)[:, None]
        assert (np.abs(products.mean(axis=1)) < 4 * stats.sem(products, axis=1)).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_conditional_that_fits_badly_adds_no_bias(seed):
    """By quadrature over one effect with a skewed density, at fixed parents."""
    rng, x = np.random.default_rng(seed), np.linspace(-14, 4, 20_001)
    y, w = (rng.normal(size=(*shape, 1)).repeat(len(x), axis=-1) for shape in ((1, 3), (5,)))
    inputs = conditionals.Inputs(x[None], 3 - np.exp(x)[None], y, w)
    by_sum, by_w = conditionals.corrections(0.3 * rng.normal(size=(1, 9, 5)), inputs)
    found, weights = np.vstack([by_sum[0], by_w]), special.softmax(3 * x - np.exp(x))
    assert (np.abs(found @ weights) < 1e-7 * (np.abs(found) @ weights)).all()


@pytest.mark.parametrize("sd", [1, 1.5])
def test_a_marginal_density_gives_controls_of_mean_zero_which_are_perfect_if_it_is_right(sd):
    h = np.linspace(-9, 9, 400_001)
    weights, fit = (
        special.softmax(-(h**2) / 2),
        marginal.Marginal(None, -((marginal.GRID / sd) ** 2) / 2),
    )

    def functions(h):
        return np.array([h, h**2, h <= 0.7])

    controls = fit.controls(functions, np.array([0.7]), h, -h)
    np.testing.assert_allclose(controls @ weights, 0, atol=1e-4)
    left = (functions(h) - controls - np.c_[[0, 1, special.ndtr(0.7)]]) ** 2 @ weights
    assert (left < 1e-4).all() == (sd == 1)


def test_the_polynomials_give_their_own_derivatives():
    x, step = 3 * np.random.default_rng(0).normal(size=(3, 200)), 1e-6
    polynomials = Polynomials.fit(x / 3, np.array([1.2, 0.3, 0.05]))
    for unit, derivative in zip(np.eye(3)[..., None], polynomials.slopes(x), strict=True):
        ahead, behind = (polynomials.values(x + side * step * unit) for side in (1, -1))
        np.testing.assert_allclose(derivative, (ahead - behind) / (2 * step), rtol=1e-5, atol=1e-5)


def test_nested_effects_are_eliminated_before_the_groups_that_hold_them():
    rng, group = np.random.default_rng(0), np.repeat(np.arange(3), 4)
    whitening = np.eye(15)
    whitening[3 + np.arange(12), group] = -0.7
    x = np.linalg.solve(whitening, rng.normal(size=(15, 2000)))
    s = -whitening.T @ whitening @ x + 0.05 * rng.normal(size=x.shape)
    arrays = np.repeat([1, 2], [3, 12])
    inner, outer = graph.batches(graph.precision(x, s, np.ones((1, 2000)), arrays), arrays, x)
    assert (sorted(inner.effects), sorted(outer.effects)) == ([*range(3, 15)], [0, 1, 2])
    assert (inner.weights[:, 0] != 0).tolist() == np.eye(3)[group[inner.effects - 3]].tolist()


def test_threads_change_no_result(monkeypatch):
    found = []
    for cores in (1, 3):
        monkeypatch.setattr(parallel, "_free_cores", lambda cores=cores: cores)
        found.append(taught(crossed(600)).get())
    assert_same(*found)


@pytest.mark.slow
def test_a_normal_posterior_is_none_the_worse_for_them():
    """Some of its coordinates pass for scales."""
    assert min(gains(taught(normal(2000, 14, seed))).min() for seed in range(6)) > 50


@pytest.mark.parametrize("trusted", [True, False])
def test_a_scale_that_is_cut_short_gets_its_missing_tail_back(trusted, monkeypatch):
    """The draws lack the lowest 2% of τ, and so have 3.06% under its 5% point."""
    monkeypatch.setattr(tuning, "TRUSTED_MISFIT", tuning.TRUSTED_MISFIT * trusted)
    values, z, gradient = draws("schools", 4000, rho=0)
    kept, node = values[:, 0] > np.quantile(values[:, 0], 0.02), truth_of("schools")[0, 2]
    rows = Rows(values[kept, :1], z[kept], gradient[kept], np.arange(3920), np.empty((3920, 0)))
    nodes = np.quantile(rows.values, controlled.LEVELS, axis=0).T
    nodes[0, 2] = node
    model, means = Model.cross_fitted(rows, (["tau"], ()), Latent(), nodes, rows.places)
    points = model.coordinates.points(rows.z, rows.gradient, rows.conditionals.T)
    (score,) = model.of_functions.scales.applied(points).scores.values()
    assert score.is_cut_short is trusted
    if trusted:
        assert abs(means[0, :, controlled.UNDER][:, 2].mean() - 0.05) < (0.05 - 0.0306) / 10


def test_a_draw_at_which_the_sampler_stuck_counts_once_in_the_fit():
    _, z, gradient = funnel.draws(0, centred=True)
    names = ["sd", *(f"b[{index}]" for index in range(20))]
    coordinates = Coordinates.fit(z, gradient, names, np.arange(1))

    def density(rows):
        points = coordinates.points(z[rows], gradient[rows], z[rows].T[:0])
        folds = [slice(0, 2000), slice(2000, len(rows))]
        return Scales.cross_fitted(coordinates, points, np.arange(1), every, folds)[0].marginals[0]

    every = np.arange(len(z))
    stuck = np.r_[every, np.full(300, z[:, 0].argmin())]
    np.testing.assert_allclose(density(stuck).log_density, density(every).log_density)


def test_repeats_are_known_although_they_were_rounded(monkeypatch):
    _, z, gradient = funnel.draws(0, centred=True)
    rows, fitted_on, fit = np.r_[: len(z), [z[:, 0].argmin()] * 300], [], Elimination.fit
    monkeypatch.setattr(Elimination, "fit", lambda x, *rest: fitted_on.append(x) or fit(x, *rest))
    # Rounded draws are dithered, so that repeats differ.
    taught((z[rows, :1], z[rows].round(4), gradient[rows])).get()
    assert [x.shape[1] for x in fitted_on] == [len(z)]


@pytest.mark.slow
def test_errors_allow_for_a_neck_that_the_sampler_cannot_enter():
    """As NUTS would in a funnel, the draws lack the 1.5% of a scale that is nearest to zero."""
    grid = np.linspace(1e-6, 1.5, 150_001)

    def parts(sd):
        return stats.norm.pdf(sd, 0.33, 0.13), 0.25 * np.exp(-((sd / 0.1) ** 2))

    weights = sum(parts(grid)) / sum(parts(grid)).sum()
    mean, cdf = weights @ grid, weights.cumsum()
    truth = [mean, np.sqrt(weights @ (grid - mean) ** 2), *np.interp(exact.LEVELS, cdf, grid)]
    covered = []
    for seed in range(60):
        levels = special.ndtr(autoregression(np.random.default_rng(seed), 4000, 0.92)[:, 0])
        sd = np.interp(0.015 + 0.985 * levels, cdf, grid)
        bulk, neck = parts(sd)
        slope = (bulk * (0.33 - sd) / 0.13**2 - neck * 2 * sd / 0.1**2) / (bulk + neck)
        estimate = taught((sd, np.log(sd), 1 + sd * slope)).get()
        if "bad_gradient" not in codes(estimate):
            off = np.abs(fields(estimate, exact.STATISTICS) - truth)
            covered.append(off <= 1.96 * fields(estimate, ERRORS))
    assert len(covered) >= 15
    assert (np.sum(covered, axis=0) >= stats.binom.ppf(1e-3, len(covered), 0.93)).all()
