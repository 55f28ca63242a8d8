"""Learned controls against posteriors that are known exactly."""

import tracemalloc

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.learned import exact
from benchmarks.learned.awkward import AWKWARD, student
from benchmarks.learned.gains import ERRORS, PLAIN, fields
from streamcv import StopRule
from streamcv.gradients import tuning
from streamcv.gradients.latent import Latent
from streamcv.gradients.learned import general, multipliers, targets
from streamcv.gradients.learned.model import Model, Rows
from streamcv.state import controlled
from tests.gradients.exact_draws import NAMES, assert_right, draws, gains, normal, taught, truth_of
from tests.support import (
    assert_same,
    codes,
    warning,
)


@pytest.mark.parametrize("name", NAMES)
def test_the_exact_draws_have_the_exact_statistics_and_gradient(name):
    values, z, gradient = draws(name, 100_000, rho=0)
    assert_right(taught((values, None, None)).get(), truth_of(name))
    identities = np.hstack([gradient, z * gradient + 1])
    assert (np.abs(identities.mean(axis=0)) < 4 * stats.sem(identities)).all()


@pytest.mark.parametrize(
    "multiplier",
    [
        multipliers.soft_clip,
        lambda x: multipliers.sigmoid(x, 0.6, 2.5),
        lambda x: multipliers.sigmoids(x, np.array([-0.9, 0.6]), 2.5),
        lambda x: multipliers.exponential(x, 0.3),
        lambda x: multipliers.stein_solution(x, np.array(0.5)),
    ],
    ids=["soft_clip", "sigmoid", "sigmoids", "exponential", "stein_solution"],
)
def test_each_multiplier_gives_its_own_derivative_also_where_it_is_clipped(multiplier):
    x, h = np.arange(-15.05, 15, 0.1), 1e-5
    differences = (multiplier(x + h)[0] - multiplier(x - h)[0]) / (2 * h)
    np.testing.assert_allclose(multiplier(x)[1], differences, rtol=1e-6, atol=1e-9)


def schools(n, **options):
    return Rows(*draws("schools", n, rho=0, **options), np.arange(n), np.empty((n, 0)))


def fitted(n):
    rows, names = schools(n), (NAMES["schools"], ())
    nodes = np.quantile(rows.values, controlled.LEVELS, axis=0).T
    return Model.cross_fitted(rows, names, Latent(), nodes, rows.places)[0]


@pytest.fixture
def all_general(monkeypatch):
    monkeypatch.setattr(tuning, "NORMAL_MISFIT", 0)


@pytest.mark.parametrize("useful", [0, np.inf])
def test_every_feature_has_mean_zero_on_rows_that_it_was_not_fitted_on(
    useful, all_general, monkeypatch
):
    """One wrong term in a divergence would bias an estimate without widening its error."""
    monkeypatch.setattr(tuning, "USEFUL_MISFIT", useful)
    whole = fitted(1500).of_functions
    model = whole.general
    assert sum(bool(design.given_scales) for design in model.designs) == 4 * bool(useful)
    assert sum(len(design.target.direction.scales) for design in model.designs) == 2
    values, z, gradient = draws("schools", 40_000, seed=1, rho=0)
    points = model.coordinates.points(z, gradient, z.T[:0])
    held_out = model._held_out(points, whole.scales.applied(points))
    for target in range(5):
        (common,), (rest,), _ = model._regression_data([target], values.T[[target]], held_out)
        at_nodes = rest[:, :-1]
        features = np.vstack([common, at_nodes.reshape(-1, len(z))])
        assert (np.abs(features.mean(axis=1)) <= 5 * stats.sem(features, axis=1)).all()


def test_new_rows_get_the_same_features_as_the_coefficients_were_fitted_to(all_general):
    """`applied` does not form the features at the nodes, and takes several targets at once."""
    whole, new = fitted(600), schools(50, seed=1)
    model = whole.of_functions.general
    points = model.coordinates.points(new.z, new.gradient, new.conditionals.T)
    held_out = model._held_out(points, whole.of_functions.scales.applied(points))
    for target, found in enumerate(whole.applied(new, new.places)):
        common, rest, _ = model._regression_data([target], new.values.T[[target]], held_out)
        alpha, beta = model.combinations[target]
        series = rest[:, :, -1] - alpha @ common - np.einsum("sf,tsfn->tsn", beta, rest[:, :, :-1])
        (wanted,) = targets.means([model.designs[target].target], series, new.places, None)
        own = np.s_[:, : controlled.UNSEEN.start]
        np.testing.assert_allclose(found[own], wanted[own], atol=1e-9)


def test_targets_that_are_fitted_together_get_what_each_would_alone(all_general, monkeypatch):
    rows, names = schools(600), (NAMES["schools"], ())
    nodes = np.quantile(rows.values, controlled.LEVELS, axis=0).T
    model, together = Model.cross_fitted(rows, names, Latent(), nodes, rows.places[::50])
    assert len({design.form for design in model.of_functions.general.designs}) < len(nodes)
    monkeypatch.setattr(general, "_VALUES_AT_ONCE", 1)
    _, alone = Model.cross_fitted(rows, names, Latent(), nodes, rows.places[::50])
    np.testing.assert_allclose(together, alone, atol=1e-7)


def test_many_sums_of_many_coordinates_are_applied_to_a_few_rows_in_little_memory():
    rng = np.random.default_rng(0)
    z, weights = rng.normal(size=(400, 40)), rng.uniform(0.5, 1, (40, 60))
    rows, names = Rows(z @ weights, z, -z, np.arange(400), z[:, :0]), list(map(str, range(60)))
    nodes = np.quantile(rows.values, controlled.LEVELS, axis=0).T
    model, _ = Model.cross_fitted(rows, (names, ()), Latent(), nodes, rows.places[::50])
    tracemalloc.start()
    try:
        model.applied(Rows(*(part[:5] for part in rows)), rows.places[:1])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # All 60 at once take over 20 MB.
    assert peak < 5e6


@pytest.mark.parametrize("name", NAMES)
def test_every_statistic_is_right_and_gains(name):
    estimator = taught(*(draws(name, 1000, seed) for seed in range(4)))
    estimate = estimator.get()
    assert_right(estimate, truth_of(name))
    # A gamma's or a beta's mean is linear in its gradient, which the polynomials find exactly.
    assert set(estimate.method) <= {"learned", "centred"} and estimate.method[-1] == "learned"
    assert (np.median(gains(estimator), axis=0) > 10).all()
    assert not codes(estimate) - {"not_converged"}
    plain = estimator.get("plain")
    np.testing.assert_array_equal(fields(estimate, PLAIN), fields(plain, exact.STATISTICS))


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_at_500_draws_intervals_cover_and_nothing_is_worse_than_plain(name):
    runs = [taught(draws(name, 500, seed)).get() for seed in range(60)]
    adjusted, errors, plain = (
        np.array([fields(run, keys) for run in runs]) for keys in (exact.STATISTICS, ERRORS, PLAIN)
    )
    covered = np.abs(adjusted - truth_of(name)) <= 1.96 * errors
    assert (covered.sum(axis=0) >= stats.binom.ppf(1e-4, 60, 0.93)).all()
    excess = (adjusted - truth_of(name)) ** 2 - 1.2 * (plain - truth_of(name)) ** 2
    assert (excess.mean(axis=0) < 3 * stats.sem(excess)).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Cauchy", "two modes", "funnel"])
def test_quantiles_hold_where_the_curve_is_not_smooth_or_the_tail_is_heavy(name):
    (simulate, columns, truth), hits = AWKWARD[name], []
    for seed in range(40):
        estimate = taught(
            simulate(np.random.default_rng([1, seed]).normal(size=(1000, columns)))
        ).get()
        hits.append(
            np.abs(fields(estimate, exact.STATISTICS) - truth) <= 1.96 * fields(estimate, ERRORS)
        )
    assert (np.sum(hits, axis=0)[:, 2:] >= stats.binom.ppf(1e-4, 40, 0.93)).all()


@pytest.mark.slow
def test_a_far_draw_that_costs_the_claim_of_a_gain_does_not_cost_the_better_value():
    misses = []
    for name in ("funnel", "simplex"):
        simulate, columns, truth = AWKWARD[name]
        for seed in range(60):
            estimator = taught(simulate(np.random.default_rng(seed).normal(size=(1000, columns))))
            both = estimator.get(), estimator.get("plain")
            values, errors = (
                np.array([fields(each, keys) for each in both])
                for keys in (exact.STATISTICS, ERRORS)
            )
            unclaimed = (values[0] != values[1]) & (errors[0] == errors[1])
            # The sd has a rule of its own for a heavy tail.
            unclaimed[:, 1] = False
            misses += ((values - truth) / errors)[:, unclaimed].T.tolist()
            assert not (unclaimed[:, 0].all() and "no_gain" in codes(both[0]))
    adjusted, plain = np.abs(misses).T
    assert len(misses) >= 10 and np.mean(adjusted**2) < np.mean(plain**2)
    assert (adjusted <= 1.96).sum() >= stats.binom.ppf(1e-4, len(misses), 0.95)


def test_any_interval_is_adjusted_and_the_quantiles_stay_in_order_and_in_range():
    estimator = taught(draws("conjugate", 4000))
    estimate, plain = estimator.get(), estimator.get("plain")
    for level in (0.025, 0.055, 0.1, 0.25, 0.8333, 0.975):
        values, errors = estimate.quantile(level)
        assert (
            np.abs(values - [law.ppf(level) for law in exact.CONJUGATE.values()]) < 4 * errors
        ).all()
        assert np.median(plain.quantile(level)[1] / errors) > 5
    for each in (estimate, taught(draws("conjugate", 250)).get()):
        table = np.array([each.quantile(level)[0] for level in np.linspace(0.001, 0.999, 300)])
        assert (np.diff(table, axis=0) >= 0).all()
        assert (table > 0).all() and (table[:, 2:4] < 1).all()


@pytest.mark.parametrize("n", [1, 30])
def test_too_few_draws_give_the_plain_values_and_say_so(n):
    estimator = taught(draws("conjugate", n))
    assert_same(estimator.get(), estimator.get("plain"))
    assert "Monitoring only" not in str(estimator.get()) or n == 1


def test_before_anything_is_learned_only_the_means_gain():
    found = gains(taught(draws("conjugate", 199)))
    assert (found[:, 0] > 10).all() and (found[:, 1:] == 1).all()


def test_targets_of_every_kind():
    """Constant, discrete, noisy, far from zero, tiny, falling, and missing in one draw."""
    (z, _, gradient), rng = normal(3000, 3), np.random.default_rng(1)
    x, y = z[:, 0], z[:, 1]
    values = np.column_stack(
        [
            0 * x + 0.1,
            x > 0.5,
            x + rng.normal(size=3000),
            x + 1e9,
            1e-30 * y,
            -np.exp(y / 2),
            special.expit(x + y),
            y,
        ]
    )
    values[5, -1] = np.nan
    estimator = taught((values, z, gradient))
    estimate = estimator.get()
    truth = [special.ndtr(-0.5), 0, 1e9, 0, -np.exp(1 / 8), 0.5]
    assert (np.abs(estimate.mean[1:-1] - truth) < 4 * estimate.mcse[1:-1]).all()
    assert (estimate.vrf[[1, 3, 4, 5, 6]] > 20).all()
    assert (estimate.mean[0], estimate.q5[1], estimate.q95[1]) == (0.1, 0, 1)
    assert (
        abs(estimate.q95[6] - special.expit(2**0.5 * special.ndtri(0.95)))
        < 4 * estimate.q95_mcse[6]
    )
    assert gains(estimator)[6, 4] > 20
    assert np.isnan(estimate.mean[-1]) and estimator.get(discard=0.05).vrf[-1] > 100


@pytest.mark.parametrize("d", [1, 2, 13])
def test_any_dimension_and_a_coordinate_that_never_moves(d):
    values, z, gradient = normal(1000, d)
    still = np.column_stack([z, np.full(1000, 0.1)]), np.column_stack([gradient, np.zeros(1000)])
    for arguments in ((z, gradient), still):
        estimate = taught((values[:, :1], *arguments)).get()
        assert_right(estimate, [0, 1, *special.ndtri([0.05, 0.5, 0.95])])
        assert estimate.vrf[0] > 100


@pytest.mark.parametrize("wrong", [lambda g: -g, lambda g: g + 1, lambda g: 2 * g])
def test_a_wrong_gradient_is_found_and_nothing_is_adjusted(wrong):
    values, z, gradient = draws("conjugate", 4000)
    estimator = taught((values, z, wrong(gradient)))
    assert "pg_mismatch" in codes(estimator.get())
    assert_same(estimator.get(), estimator.get("plain"))
    assert not StopRule(mcse=10).met(estimator.get())


def test_one_chains_controls_do_not_speak_for_another_that_is_elsewhere():
    estimator = taught(normal(1000, 1))
    estimator.update_many(normal(1000, 1, seed=1)[0] + 2, chain="without gradients")
    assert_same(estimator.get(), estimator.get("plain"))


def test_a_gradient_that_is_not_finite_is_not_passed_over():
    values, z, gradient = draws("conjugate", 2000)
    gradient[10, 0] = np.nan
    estimator = taught((values, z, gradient))
    assert "d(z[0]) (chain 0, step 10)" in warning(estimator.get(), "non_finite")
    assert (gains(estimator)[:, 1:] == 1).all()
    assert (gains(estimator, discard=0.05) > 10).all()


def test_chains_in_different_modes_are_not_given_one_modes_answer():
    chains = [
        (z + shift, z + shift, gradient)
        for shift, (_, z, gradient) in ((0, normal(1500, 1)), (20, normal(1500, 1, 1)))
    ]
    apart = taught(chains[0])
    apart.merge(taught(chains[1]))
    for estimate in (taught(*chains).get(), apart.get()):
        assert "not_converged" in codes(estimate)
        assert estimate.sd[0] > 9 and estimate.mcse[0] > 1
        assert estimate.q5[0] < 0 < 20 < estimate.q95[0]


def test_an_ensemble():
    values, z, gradient = draws("conjugate", 6000)
    estimator = taught((values, z, gradient), walkers=12)
    assert_right(estimator.get(), truth_of("conjugate"))
    assert (np.median(gains(estimator), axis=0) > 30).all()


@pytest.mark.slow
def test_ten_thousand_coordinates_gain_on_those_that_are_reported():
    """Group means under a common mean, each seen once with unit noise."""
    rng, d = np.random.default_rng(0), 10_000
    seen = rng.normal(1, 2**0.5, d)
    mu = rng.normal(seen.mean(), np.sqrt(2 / d), (2000, 1))
    effects = rng.normal((mu + seen) / 2, 0.5**0.5)
    gradient = np.hstack([(effects - mu).sum(axis=1, keepdims=True), mu + seen - 2 * effects])
    estimator = taught((np.hstack([mu, effects[:, [5000]]]), np.hstack([mu, effects]), gradient))
    laws = (
        stats.norm(seen.mean(), np.sqrt(2 / d)),
        stats.norm((seen.mean() + seen[5000]) / 2, np.sqrt(0.5 + 0.5 / d)),
    )
    assert_right(
        estimator.get(), [[law.mean(), law.std(), *law.ppf([0.05, 0.5, 0.95])] for law in laws]
    )
    assert (gains(estimator) > 50).all()


def test_with_very_many_targets_the_scalars_come_first(monkeypatch):
    monkeypatch.setattr(controlled, "MOST_TARGETS", 3)
    names = [*(f"long[{index}]" for index in range(5)), "short.1", "short.2", "scalar"]
    estimator = taught(normal(400, 8), names=names)
    assert (gains(estimator)[:, -1] > 1).tolist() == [False] * 5 + [True] * 3
    assert "3 of the 8 targets" in warning(estimator.get(), "fewer_controls")


def test_an_sd_with_no_fourth_moment_is_adjusted_and_claims_no_gain():
    """A t with 3.5 degrees of freedom, whose shape is only sometimes found to be over a quarter."""
    unclaimed = 0
    for seed in range(8):
        estimator = taught(student(np.random.default_rng(seed).normal(size=(3000, 2)), 3.5))
        own, plain = estimator.get(), estimator.get("plain")
        heavy = own.pareto_k >= 0.25
        assert (own.sd_mcse == plain.sd_mcse)[heavy].all()
        unclaimed += (own.sd != plain.sd)[heavy].sum()
    assert unclaimed
