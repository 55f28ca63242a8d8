"""Targets that depend on several scales at once, in a posterior that is known exactly.

log τ₀, log τ₁ and artanh ρ are independent normals. Given those, each group's raw effects η have
a standard normal prior, and its intercept and slope Λη are observed with independent errors.
"""

from functools import cache

import numpy as np
import pytest
from scipy import optimize, special, stats

from benchmarks.learned import exact
from benchmarks.learned.gains import ERRORS, fields
from streamcv.gradients import tuning
from streamcv.gradients.learned.coordinates import Coordinates, Points
from streamcv.gradients.learned.directions.search import fit_directions, own_coordinates
from tests.gradients.exact_draws import assert_right, gains, taught

GROUPS, NOISE = 12, 0.6
MEANS, SDS = np.array([0, -0.3, 0.3]), np.array([0.15, 0.2, 0.35])
OBSERVED = np.random.default_rng(0).normal(size=(GROUPS, 2))
NAMES = ["tau[0]", "tau[1]", "rho", *(f"raw[{index}]" for index in range(2 * GROUPS))]
SLOPES = 4


def given_scales(h):
    """Λ, and the precision and the means of η."""
    tau, rho = np.exp(h[:, :2]), np.tanh(h[:, 2])
    root = np.array([[np.ones_like(rho), 0 * rho], [rho, np.sqrt(1 - rho**2)]]).transpose(2, 0, 1)
    factor = tau[..., None] * root
    precision = np.eye(2) + factor.mT @ factor / NOISE**2
    return factor, precision, OBSERVED @ factor @ np.linalg.inv(precision) / NOISE**2


def log_density(h, raw):
    _, precision, means = given_scales(h)
    squares = ((raw - means) @ precision * (raw - means)).sum(axis=(1, 2))
    prior = (((h - MEANS) / SDS) ** 2).sum(axis=1)
    return (GROUPS * np.log(np.linalg.det(precision)) - squares - prior) / 2


def correlated(n, seed=0):
    """The targets are some slopes, the slopes' share of the variance, and √(1 − ρ²)."""
    rng = np.random.default_rng(seed)
    h = rng.normal(MEANS, SDS, (n, 3))
    factor, precision, means = given_scales(h)
    raw = means + rng.normal(size=means.shape) @ np.linalg.inv(np.linalg.cholesky(precision))
    by_scale = [log_density(h + 1e-20j * unit, raw).imag / 1e-20 for unit in np.eye(3)]
    gradient = np.column_stack([*by_scale, ((means - raw) @ precision).reshape(n, -1)])
    share = special.expit(2 * (h[:, 1] - h[:, 0]))
    values = np.column_stack([(raw @ factor.mT)[:, :SLOPES, 1], share, 1 / np.cosh(h[:, 2])])
    return values, dict(zip(NAMES, np.hstack([h, raw.reshape(n, -1)]).T, strict=True)), gradient


@cache
def truths():
    nodes, weights = np.polynomial.hermite_e.hermegauss(20)
    weights /= weights.sum()
    grid = np.stack(np.meshgrid(nodes, nodes, nodes), axis=-1).reshape(-1, 3)
    factor, precision, means = given_scales(MEANS + SDS * grid)
    variance = (factor @ np.linalg.inv(precision) @ factor.mT)[:, 1, 1]
    joint = np.einsum("i,j,k->ijk", weights, weights, weights).ravel()
    slopes = (means @ factor.mT)[:, :SLOPES, 1].T
    found = [exact.normal_mixture(joint, own, variance) for own in slopes]

    def moments(values):
        return weights @ values, np.sqrt(weights @ (values - weights @ values) ** 2)

    logit = stats.norm(2 * (MEANS[1] - MEANS[0]), 2 * np.hypot(*SDS[:2]))
    shares = special.expit(logit.mean() + logit.std() * nodes)
    found.append([*moments(shares), *special.expit(logit.ppf(exact.LEVELS))])
    z = stats.norm(MEANS[2], SDS[2])
    sizes = [optimize.brentq(lambda t, p=p: z.sf(t) + z.cdf(-t) - p, 0, 9) for p in exact.LEVELS]
    found.append([*moments(1 / np.cosh(z.mean() + z.std() * nodes)), *(1 / np.cosh(sizes))])
    return np.array(found)


def directions_of(values, z, gradient):
    own = own_coordinates(values, z := np.column_stack(list(z.values())))
    coordinates = Coordinates.fit(z, gradient, NAMES, own)
    points = coordinates.points(z, gradient, z.T[:0])
    return fit_directions(values.T.copy(), own, coordinates, points), points.x


def assert_exact_gradient(direction, x, step=1e-6):
    units, points = np.eye(len(x))[direction.support, :, None], Points.of_coordinates
    ahead, behind = (
        np.array([direction.at(points(x + side * step * unit)) for unit in units])
        for side in (1, -1)
    )
    wanted, (vectors, factors) = (ahead - behind) / (2 * step), direction.slopes(points(x))
    np.testing.assert_allclose(direction.gradient(points(x)), wanted, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(vectors.T @ factors, wanted[: len(vectors.T)], rtol=1e-5, atol=1e-5)


def test_linear_targets_and_non_centred_effects_are_followed_exactly():
    _, z, gradient = correlated(2000)
    mu, log_tau, _, *raw = z.values()
    values = np.column_stack([mu - 2 * raw[0], mu + np.exp(log_tau) * raw[1] + sum(raw[2:6])])
    directions, x = directions_of(values, z, gradient)
    assert [each.scales.tolist() for each in directions] == [[], [1]]
    for direction, own in zip(directions, values.T, strict=True):
        np.testing.assert_allclose(
            direction.at(Points.of_coordinates(x)), stats.zscore(own), atol=1e-6
        )
        assert_exact_gradient(direction, 3 * x[:, :100])


def test_each_slope_gets_its_own_effects_and_scales_with_an_exact_gradient():
    directions, x = directions_of(*correlated(2000))
    for group, direction in enumerate(directions[:SLOPES]):
        assert sorted(direction.support) == [1, 2, 3 + 2 * group, 4 + 2 * group]
    # Far beyond the draws too, where the polynomials are clipped.
    assert_exact_gradient(directions[0], 3 * x[:, :100])


@pytest.mark.parametrize("n", [400, 2000])
def test_a_target_that_is_mostly_noise_gets_no_varying_direction(n):
    values, z, gradient = correlated(n)
    predictions = values[:, :SLOPES] + np.random.default_rng(1).normal(size=(n, SLOPES)) / 2
    directions = directions_of(predictions, z, gradient)[0]
    # Only a varying direction has clipped polynomials.
    assert not any(each.polynomials.bounds == tuning.POWER_BOUNDS for each in directions)


@pytest.mark.parametrize("useful_misfit", [tuning.USEFUL_MISFIT, 0], ids=["with G", "without"])
def test_they_are_right_and_their_quantiles_gain(useful_misfit, monkeypatch):
    monkeypatch.setattr(tuning, "USEFUL_MISFIT", useful_misfit)
    estimator = taught(correlated(3000))
    assert_right(estimator.get(), truths())
    monkeypatch.setattr(tuning, "LEAST_TO_EXPLAIN", np.inf)
    ratios = gains(estimator) / gains(taught(correlated(3000)))
    assert stats.gmean(ratios[:SLOPES, 2:], axis=None) > 3
    assert stats.gmean(ratios[-1]) > 3


@pytest.mark.slow
def test_rows_past_the_buffer_are_right():
    estimator = taught(correlated(14_000))
    assert_right(estimator.get(discard=0.6), truths())
    assert stats.gmean(gains(estimator, discard=0.6), axis=None) > 30


@pytest.mark.slow
@pytest.mark.parametrize("n", [500, 2000])
def test_their_intervals_cover(n):
    runs = [taught(correlated(n, seed)).get() for seed in range(40)]
    values, errors = (
        np.array([fields(r, keys) for r in runs]) for keys in (exact.STATISTICS, ERRORS)
    )
    covered = np.abs(values - truths()) <= 1.96 * errors
    assert (covered.sum(axis=0) >= stats.binom.ppf(1e-4, 40, 0.93)).all()
