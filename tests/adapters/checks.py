import re
import sys

import numpy as np
from scipy import stats

from streamcv import StopRule
from streamcv.names import variables
from tests.support import ROOT, codes, command, warning

CONJUGATE = {"rate": 25 / 6, "p": 3 / 8, "mu[0]": 0.5, "mu[1]": -1}
STATISTICS = {"mean": "mcse", **{key: f"{key}_mcse" for key in ("sd", "q5", "q50", "q95")}}
EXACT = {"rate[north]": stats.gamma(9, scale=0.5), "rate[south]": stats.gamma(5, scale=0.5)}
EXACT |= {"p": stats.beta(9, 15)}


def labelled_model(pm):
    """Its posterior is `EXACT`."""
    with pm.Model(coords={"region": ["north", "south"]}) as model:
        rate = pm.Gamma("rate", 2, 1, dims="region")
        pm.Poisson("y", rate * pm.Data("exposure", [1.0, 1.0]), observed=[7, 3])
        pm.Binomial("hits", 20, pm.Beta("p", 2, 2), observed=7)
    return model


def assert_gains_and_is_right(estimate, truths, rounding=0):
    assert sorted(estimate.names) == sorted(truths)
    errors = np.abs(estimate.mean - [truths[name] for name in estimate.names])
    assert (errors < 4 * estimate.mcse + rounding).all()
    assert (estimate.vrf > 20).all()
    # About those of a normal target with no controls.
    plain_errors = (
        estimate.plain_sd / np.sqrt(2 * estimate.ess_tail),
        2 * estimate.plain_sd / np.sqrt(estimate.ess_tail),
    )
    assert np.median(plain_errors / np.array([estimate.sd_mcse, estimate.q95_mcse])) > 3
    assert not codes(estimate) & {"pg_mismatch", "bad_gradient", "adapter_failed", "short_run"}


def assert_has_the_exact_summary(estimate, exact, gain=20, tail_gain=True):
    """`exact` has a SciPy distribution for some targets."""
    for name, known in exact.items():
        own = estimate.to_dict()["targets"][name]
        truths = [known.mean(), known.std(), *known.ppf([0.05, 0.5, 0.95])]
        for key, truth in zip(STATISTICS, truths, strict=True):
            assert abs(own[key] - truth) < 4 * own[STATISTICS[key]], (name, key)
        assert own["vrf"] > gain
        assert not tail_gain or own["q95_mcse"] < own["sd"] / np.sqrt(own["ess_tail"])
    assert not codes(estimate) & {"pg_mismatch", "bad_gradient", "adapter_failed"}


def assert_agree(first, second):
    """Two estimates from the same draws, whose names sort alike."""
    targets = (sorted(each.to_dict()["targets"].items()) for each in (first, second))
    for (name, one), (_, other) in zip(*targets, strict=True):
        np.testing.assert_allclose(one["plain"], other["plain"], 1e-6, 1e-7)
        for key, error in STATISTICS.items():
            assert abs(one[key] - other[key]) <= 4 * np.hypot(one[error], other[error]), (name, key)


def assert_plain_and_right(estimate, truth, cause):
    """For one target, whose gradient misleads."""
    assert cause in warning(estimate, "bad_gradient")
    assert (estimate.method, estimate.mean) == (("plain",), estimate.plain)
    assert abs(estimate.mean - truth) < 4 * estimate.mcse
    assert not StopRule(mcse=1).met(estimate)


def cut_mean(bound):
    """Of a standard normal that is cut off below."""
    return stats.truncnorm.mean(bound, np.inf)


# A change point: τ ~ N(5, 2), and the mean of y is 0 before τ and 0.3 after.
TIMES = np.arange(10.0)
SERIES = np.random.default_rng(0).normal(0.3 * (TIMES >= 4))


def change_point_mean():
    """Between two times the likelihood is constant, so each stretch is a truncated normal."""
    edges = (np.r_[-np.inf, TIMES, np.inf] - 5) / 2
    fits = [stats.norm.pdf(SERIES, 0.3 * (count <= TIMES)).prod() for count in range(11)]
    weights = fits * np.diff(stats.norm.cdf(edges))
    return weights @ stats.truncnorm.mean(edges[:-1], edges[1:], 5, 2) / weights.sum()


def assert_finite_differences(gradients, log_density, step=1e-5, tolerance=1e-6):
    assert gradients
    for z, gradient in gradients[:: len(gradients) // 5]:
        slopes = [
            (log_density(z + h) - log_density(z - h)) / (2 * step) for h in step * np.eye(len(z))
        ]
        np.testing.assert_allclose(gradient, slopes, atol=tolerance, rtol=tolerance)


def assert_example_runs(name, truths):
    printed = command(ROOT / "examples" / name, program=[sys.executable], check=True).stdout
    for target, truth in truths.items():
        mean, error = re.search(
            rf"^{re.escape(target)} +(\S+)(?: +\S+){{3}} +(\S+)", printed, re.MULTILINE
        ).groups()
        assert abs(float(mean) - truth) < 4 * float(error) + 1e-6


def assert_gains_as_much(rebuilt, recorded):
    """Each target within a factor of 2, and with the same value."""
    assert np.nanmedian(recorded.vrf) > 5
    for name in variables(recorded.names):
        own, other = rebuilt[name], recorded[name]
        assert not np.any(own.vrf < other.vrf / 2), name
        assert not np.any(abs(own.mean - other.mean) > 4 * np.hypot(own.mcse, other.mcse)), name
        np.testing.assert_array_equal(np.isnan(own.vrf), np.isnan(other.vrf))
