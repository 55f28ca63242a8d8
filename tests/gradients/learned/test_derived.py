"""Learned controls for the quantities that people derive: probabilities, ratios and the like.

Such a control cancels a jump in nearly every row, so one run says little of its own error.
"""

import numpy as np
import pytest
from scipy import optimize, stats

from benchmarks.learned.exact import STATISTICS
from benchmarks.learned.gains import ERRORS, fields
from streamcv import ControlVariates, summary
from streamcv.gradients.learned.dither import Dither
from tests.support import codes

NORMAL, RUNS = stats.norm(), 25
LEVELS = (0.05, 0.5, 0.95)


def row_of(law):
    return [law.mean(), law.std(), *law.ppf(LEVELS)]


def assert_covers(misses):
    """`misses` are in errors. The bound is three standard errors above 5% of so many."""
    misses = np.abs(misses)
    assert (misses > 1.96).mean() < 0.05 + 3 * np.sqrt(0.05 * 0.95 / misses.size)
    assert misses.max() < 5


def standard_normals(draws):
    return [np.random.default_rng(seed).normal(size=(1, draws, 2)) for seed in range(RUNS)]


@pytest.mark.slow
def test_the_probability_that_a_parameter_exceeds_a_value():
    cuts = np.array([-2, 0, 1, 1.645, 2.2])
    truth = np.array([row_of(stats.bernoulli(p))[:2] for p in NORMAL.sf(cuts)])
    runs = [summary({"over": z[..., :1] > cuts}, z=z, gradient=-z) for z in standard_normals(2000)]
    assert_covers([(fields(e, STATISTICS[:2]) - truth) / fields(e, ERRORS[:2]) for e in runs])
    squares = np.mean([(np.array([e.mean, e.plain]) - truth[:, 0]) ** 2 for e in runs], axis=0)
    assert (10 * squares[0] < squares[1]).all()


@pytest.mark.slow
def test_quantiles_of_a_target_that_is_nearly_linear():
    curvatures = np.array([0.003, 0.01, 0.02])
    b, weights = np.polynomial.hermite_e.hermegauss(60)

    def quantile(curvature, level):
        def under(t):
            return np.average(NORMAL.cdf(t - curvature * b * b), weights=weights)

        return optimize.brentq(lambda t: under(t) - level, -5, 5)

    truth = [[quantile(curvature, level) for level in LEVELS] for curvature in curvatures]
    runs = [
        summary({"y": z[..., :1] + curvatures * z[..., 1:] ** 2}, z=z, gradient=-z)
        for z in standard_normals(2000)
    ]
    assert_covers([(fields(e, STATISTICS[2:]) - truth) / fields(e, ERRORS[2:]) for e in runs])


@pytest.mark.parametrize("sd", [0.04, 0.5])
@pytest.mark.slow
def test_a_fine_target_of_a_coordinate_that_was_printed_coarsely(sd):
    misses = []
    for run, z in enumerate(standard_normals(2000)):
        law = stats.norm(0.3 + run / RUNS / 100, sd)
        age = law.mean() + sd * z[..., 0]
        found = summary({"age": age}, z=(1998 + age).round(2), gradient=-z[..., 0] / sd)
        assert found.vrf > 100
        misses.append((fields(found, STATISTICS) - row_of(law)) / fields(found, ERRORS))
    assert_covers(misses)


def test_only_rounded_coordinates_are_dithered_and_blocks_do_not_matter():
    z = np.random.default_rng(0).normal(size=(3000, 4))
    z[:, 1] = z[:, 1].round(2)
    z[:, 2] = np.char.mod("%.5g", 1000 + z[:, 2]).astype(float)
    z[:, 3] = np.repeat(z[::10, 3], 10)
    dither, places = Dither.fit(z), np.arange(3000)
    np.testing.assert_allclose(dither.steps, [0, 0.01, 0.1, 0])
    spread = dither.applied(z, places)
    np.testing.assert_array_equal(spread[1234:], dither.applied(z[1234:], places[1234:]))
    assert stats.kstest((spread - z)[:, 1] / 0.01, stats.triang(0.5, -1, 2).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("size", "written"),
    [(2.5e5, np.round), (2e8, np.float32), (2e30, np.float64)],
    ids=["printed", "float32", "float64"],
)
def test_a_value_is_not_discrete_for_being_large(size, written):
    law, z = stats.norm(size, size / 50), np.random.default_rng(0).normal(size=(4, 1000))
    values = written(size + law.std() * z)
    found = summary({"price": values}, z=values, gradient=-z / law.std())
    assert (np.abs(fields(found, STATISTICS) - row_of(law)) < 4 * fields(found, ERRORS)).all()
    assert found.q95_mcse < summary({"price": values}).q95_mcse / 5
    assert found.pareto_k < 0.3


def test_the_quantile_of_a_wide_count_is_in_doubt_by_half_a_count():
    z = np.random.default_rng(0).normal(size=(4, 10_000))
    found = summary({"count": np.ceil(800 * z)}, z=z, gradient=-z)
    truth, errors = np.ceil(800 * NORMAL.ppf(LEVELS)), fields(found, ERRORS[2:])
    assert (np.abs(fields(found, STATISTICS[2:]) - truth) < 4 * errors).all()
    assert (errors >= 0.5).all()


@pytest.mark.parametrize("draws", [1000, 10_000])
def test_a_light_slab_beside_a_spike_is_no_heavy_tail(draws):
    rng = np.random.default_rng(0)
    included = rng.random((4, draws, 1)) < np.geomspace(0.005, 0.06, 12)
    light = summary(included * np.abs(rng.normal(size=(4, draws, 1))))
    assert "heavy_tail" not in codes(light)
    assert "heavy_tail" in codes(summary(included * rng.pareto(1, (4, draws, 1))))


@pytest.mark.parametrize("shape", [0.5, 1])
@pytest.mark.slow
def test_the_end_of_an_interval_that_lies_beside_a_bound(shape):
    """Chains that are fitted apart have different nodes, which are carried to common ones."""
    law, misses, plain = stats.gamma(shape), [], []
    for run in range(RUNS):
        pooled, chains = ControlVariates(), law.rvs((4, 1000), random_state=run)
        for chain, x in enumerate(chains):
            (own := ControlVariates()).update_many(x, z=np.log(x), gradient=shape - x, chain=chain)
            pooled.merge(own)
        (value,), (error,) = pooled.get().quantile(0.025)
        misses.append([value - law.ppf(0.025), error])
        plain.append(np.quantile(chains, 0.025) - law.ppf(0.025))
    off, errors = np.transpose(misses)
    assert_covers(off / errors)
    assert np.mean(np.square(plain)) > 4 * np.mean(off**2)


@pytest.mark.slow
def test_the_second_entry_of_an_ordered_vector_gains_on_its_median():
    rates, n, misses = np.array([45, 80]), 2000, []
    law = stats.gamma(30, 4, 1 / rates[1])
    for seed in range(60):
        gammas = np.random.default_rng(seed).gamma(30, size=(n, 2))
        values, score = gammas / rates + [0, 4], (29 / gammas - 1) * rates
        gap, cv = values[:, 1] - values[:, 0], ControlVariates()
        z = np.column_stack([values[:, 0], np.log(gap)])
        gradient = np.column_stack([score.sum(axis=1), score[:, 1] * gap + 1])
        cv.update_many(values, z=z, gradient=gradient)
        misses.append(cv.get().q50[1] - law.median())
    plain = stats.chi2(1).median() / (4 * n * law.pdf(law.median()) ** 2)
    # The gain is about 25,000, or 3000 if the field ignores the gap. Its log has an se of 0.3.
    assert plain / np.median(np.square(misses)) > 9000
