import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from streamcv.controls import DiscreteMetropolis, RandomWalkMetropolis, random_scan
from tests.support import codes, fed


def test_random_scan_takes_whole_blocks_changed_entries_and_many_states():
    g = np.array([[1.0, 2.0], [3.0, 4.0]])
    expected = 0.2 * g + 0.3 * (g + 1) + 0.5 * np.array([[1, 10], [3, 20]])
    np.testing.assert_allclose(
        random_scan(g, [None, g + 1, {1: [10, 20]}], [0.2, 0.3, 0.5]), expected
    )
    assert random_scan(2.0, [4.0, None]) == 3


@pytest.mark.parametrize(
    ("blocks", "probabilities", "message"),
    [
        ([], None, "blocks is empty"),
        ([[1.0]], None, r"blocks\[0\] has 1 values but g has 2"),
        ([None, {2: 1.0}], None, r"blocks\[1\] has the entry 2"),
        ([{0: [1.0, 2.0]}], None, "has shape"),
        ([None, None], [1.0], "one value for each"),
        ([None, None], [0.5, 0.6], "sum to 1"),
        ([None, None], [1.5, -0.5], "not be negative"),
    ],
)
def test_random_scan_refuses(blocks, probabilities, message):
    with pytest.raises(ValueError, match=message):
        random_scan([1.0, 2.0], blocks, probabilities)


@given(st.integers(0, 10**6))
def test_discrete_pg_is_the_transition_matrix_times_g_for_any_proposal(seed):
    rng = np.random.default_rng(seed)
    target = rng.dirichlet(np.ones(6)) * [1, 1, 1, 1, 1, 0]
    proposal, g = rng.dirichlet(np.ones(6), 6) * (rng.random((6, 6)) < 0.7), rng.normal(size=(6, 2))
    flow = target[:, None] * proposal
    moves = np.minimum(flow, flow.T)[:5] / target[:5, None]
    expected = g[:5] + moves @ g - moves.sum(axis=1)[:, None] * g[:5]
    walk = DiscreteMetropolis(
        lambda x: math.log(target[x]) if target[x] else -math.inf,
        lambda x: dict(enumerate(proposal[x])),
        g.__getitem__,
    )
    np.testing.assert_allclose([walk(x)[1] for x in range(5)], expected, atol=1e-12)


def test_discrete_walk_with_unequal_neighbour_counts_keeps_its_target():
    star = {"hub": ["a", "b", "c", "c"], "a": ["hub"], "b": ["hub"], "c": ["hub"]}
    walk = DiscreteMetropolis(lambda x: 0.0, star.get, lambda x: x == "hub")
    rng, state, visits = np.random.default_rng(0), "a", []
    for _ in range(20_000):
        visits.append(walk(state := walk.step(state, rng))[0])
    estimate = fed((visits,)).get()
    assert abs(estimate.plain[0] - 0.25) < 4 * estimate.plain_mcse[0]


@pytest.mark.parametrize(
    ("log_density", "neighbours", "state", "message"),
    [
        (lambda x: 0, lambda x: [], [1], "hashable"),
        (lambda x: -math.inf, lambda x: [1], 0, "at the current state"),
        (lambda x: math.nan if x else 0, lambda x: [1], 0, "NaN at 1"),
        (lambda x: 0, lambda x: {1: 0.7, 2: 0.7}, 0, "sum to 1 or less"),
    ],
)
def test_discrete_refuses(log_density, neighbours, state, message):
    with pytest.raises(ValueError, match=message):
        DiscreteMetropolis(log_density, neighbours, float)(state)


@pytest.mark.slow
@pytest.mark.parametrize(("d", "scale"), [(1, 2.4), (3, 0.1), (8, 0.84), (50, 0.3)])
@pytest.mark.parametrize("distance", [0, 0.5, 3, 19, 25, 60, 1e4])
def test_random_walk_pg_is_unbiased_at_any_distance_from_the_fit(d, scale, distance):
    rng = np.random.default_rng(0)
    walk = RandomWalkMetropolis(np.zeros(d), np.eye(d), scale=scale)
    x = np.tile(distance * np.eye(d)[0], (20_000 // (1 + (distance > 100)), 1))
    y = walk.propose(x, rng)
    log_ratio = np.abs(x).sum(axis=1) - np.abs(y).sum(axis=1)
    following = x + np.exp(np.minimum(log_ratio, 0))[:, None] * (y - x)
    surprise = (following - walk(x, y, log_ratio)[1])[:, 0]
    assert abs(surprise.mean()) < 4 * stats.sem(surprise)


def test_a_fit_to_log_densities_recovers_a_gaussian_exactly():
    rng, target = np.random.default_rng(0), stats.multivariate_normal([1, -2], [[2, 0.5], [0.5, 1]])
    draws = rng.normal(size=(200, 2))
    fitted, exact = (
        RandomWalkMetropolis.fit(draws, target.logpdf(draws)),
        RandomWalkMetropolis(target.mean, target.cov),
    )
    step = draws[0], draws[1], -0.3
    np.testing.assert_allclose(fitted(*step), exact(*step))
    # Log densities that curve upwards describe no Gaussian, so the draws' moments serve.
    convex = RandomWalkMetropolis.fit(draws, -target.logpdf(draws))
    np.testing.assert_array_equal(convex(*step), RandomWalkMetropolis.fit(draws)(*step))


def skewed(x):
    return (2 * x - np.exp(x)).sum(axis=-1)


def heavy_tailed(x):
    return -3 * np.log1p((x - 1) ** 2 / 5).sum(axis=-1)


def uniform_jumps(x, rng):
    return x + rng.uniform(-2, 2, x.shape)


def metropolis(walk, log_density, rng):
    x, steps = np.ones((32, 2)), []
    for _ in range(3000):
        y = walk.propose(x, rng)
        steps.append((x, y, log_ratio := log_density(y) - log_density(x)))
        x = np.where((np.log(rng.random(32)) < log_ratio)[:, None], y, x)
    return walk(*map(np.array, zip(*steps, strict=True)))


@pytest.mark.slow
@pytest.mark.parametrize("proposal", [None, uniform_jumps])
@pytest.mark.parametrize(
    ("log_density", "truth"), [(skewed, special.digamma(2)), (heavy_tailed, 1)]
)
def test_random_walk_is_unbiased_with_any_gaussian_and_gains_with_a_fitted_one(
    log_density, truth, proposal
):
    rng = np.random.default_rng(0)
    walk = RandomWalkMetropolis([0.5, 0.8], [[1, 0.2], [0.2, 1]], proposal=proposal, seed=1)
    for _ in ("guessed", "fitted"):
        g, pg = metropolis(walk, log_density, rng)
        chains = ((g[:, chain], g[:, chain], pg[:, chain]) for chain in range(32))
        estimate = fed(*chains, burn_in=200).get("centred")
        assert (np.abs(estimate.mean - truth) < 4 * estimate.mcse).all()
        assert "pg_mismatch" not in codes(estimate)
        walk = RandomWalkMetropolis.fit(g.reshape(-1, 2), proposal=proposal, seed=2)
    assert (estimate.vrf > 1).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: RandomWalkMetropolis([0, 0], [[1, 2], [2, 1]]), "positive definite"),
        (lambda: RandomWalkMetropolis([0, 0], [[1]]), r"covariance \(d, d\)"),
        (lambda: RandomWalkMetropolis(np.nan, 1), "finite"),
        (lambda: RandomWalkMetropolis.fit(np.ones((2, 3))), "n over d"),
        (lambda: RandomWalkMetropolis(0, 1)([1, 2], [1, 2], 0), "^x must have shape"),
        (lambda: RandomWalkMetropolis(0, 1)(1, 1, [0, 0]), "^log_ratio"),
    ],
)
def test_random_walk_refuses(make, message):
    with pytest.raises(ValueError, match=message):
        make()
