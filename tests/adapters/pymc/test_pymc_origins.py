"""Which model and which kind of sampler a PyMC trace comes from."""

import numpy as np
import pytest

from streamcv import summary
from tests.adapters.checks import assert_gains_as_much
from tests.support import codes, warning

pytestmark = pytest.mark.extras
QUIET = {"cores": 1, "random_seed": 0, "progressbar": False, "compute_convergence_checks": False}


@pytest.fixture
def pm():
    import pymc

    return pymc


@pytest.mark.filterwarnings("ignore:Data in y contains missing values", "ignore:invalid value")
def test_beside_a_discrete_variable_another_prior_is_refused(pm):
    counts = np.r_[np.nan, np.random.default_rng(0).poisson(3, 20)]

    def model(rate):
        with pm.Model() as built:
            pm.Poisson("y", pm.Gamma("lam", 2, rate), observed=counts)
        return built

    trace = pm.sample(500, tune=200, chains=1, model=(right := model(1.0)), **QUIET)
    for draws in (trace, trace.sel(draw=slice(None, None, 2))):
        estimate = summary(draws, model=right)
        assert abs(estimate["lam"].mean - (2 + np.nansum(counts)) / 21) < 4 * estimate["lam"].mcse
        assert "stuck" not in codes(estimate)
    with pytest.raises(ValueError, match="did not draw this trace"):
        summary(trace, model=model(0.9))


def test_a_bound_that_is_observed(pm):
    with pm.Model() as model:
        y = pm.Normal("y", pm.Normal("mu"), 0.2, observed=0.5)
        pm.Truncated("x", pm.Normal.dist(-3, 1), upper=y)
        estimate = summary(
            pm.sample(500, tune=200, chains=1, nuts_sampler="pymc", **QUIET), model=model
        )
    # The mean of a standard normal below 3.5 is −φ(3.5) / Φ(3.5).
    assert (abs(estimate.mean - [0.5 * 25 / 26, -3.000873]) < 4 * estimate.mcse).all()
    assert estimate.vrf.min() > 10


def test_draws_that_are_no_chains_are_named_for_what_they_are(pm):
    with pm.Model() as model:
        pm.Normal("y", pm.Gamma("r", 3, 1), observed=2.0)
        approximate = pm.fit(200, random_seed=0, progressbar=False).sample(500, random_seed=0)
        particles = pm.sample_smc(200, chains=1, **QUIET)
        chain = pm.sample(200, tune=100, chains=1, step=pm.Slice(), **QUIET)
    for draws, cause in ((approximate, "such as ADVI"), (particles, "sequential Monte Carlo")):
        estimate = summary(draws, model=model)
        assert cause in warning(estimate, "not_mcmc")
        assert (estimate.method, codes(estimate) & {"bad_gradient", "pg_mismatch"}) == (
            ("plain",),
            set(),
        )
    assert "not_mcmc" not in codes(summary(chain)) | codes(summary(chain.posterior))


def test_the_model_in_context_is_used_if_it_proves_to_be_the_right_one(pm):
    from streamcv.adapters.pymc import Monitor

    def build(shape):
        pm.Dirichlet("w", [shape, 3, 4])
        pm.Normal("o", [0, 1], transform=pm.distributions.transforms.ordered, initval=[0, 1])
        pm.LKJCholeskyCov("L", n=2, eta=3, sd_dist=pm.Gamma.dist(9, 9), store_in_trace=False)

    with pm.Model():
        build(2)
        with Monitor() as monitor:
            trace = pm.sample(
                1000, tune=400, chains=1, target_accept=0.95, callback=monitor, **QUIET
            )
        assert_gains_as_much(summary(trace), monitor.get())
        assert "no log density" in summary(trace.posterior).hint
    with pm.Model():
        build(2.2)
        assert set((other := summary(trace)).method) == {"plain"}
        assert "The model in context is not used: model did not draw" in other.hint


def test_a_bart_variable_is_named_as_having_no_density(pm):
    import pymc_bart

    x = np.linspace(0, 6, 30)[:, None]
    y = np.random.default_rng(0).normal(np.sin(x[:, 0]), 0.5)
    with pm.Model() as model:
        pm.Normal("y", pymc_bart.BART("mu", x, y, m=10), pm.HalfNormal("sigma"), observed=y)
        estimate = summary(pm.sample(500, tune=200, chains=1, **QUIET), model=model)
    assert "mu is a BART variable" in warning(estimate, "fewer_controls")
    assert not codes(estimate) & {"bad_gradient", "pg_mismatch"}
    assert (abs(estimate.mean - estimate.plain) < 4 * estimate.plain_mcse).all()
