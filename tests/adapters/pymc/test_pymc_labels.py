"""PyMC models with discrete variables, against enumeration and quadrature."""

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.gibbs import in_pymc, models
from streamcv import summary
from streamcv.adapters.pymc import Monitor
from streamcv.adapters.pymc.model import Compiled
from tests.support import codes, warning

pytestmark = pytest.mark.extras
Y = np.array([-2.1, -1.4, -0.2, 0.1, 0.6, 1.9, 2.4, 9])
QUIET = {"tune": 300, "cores": 1, "progressbar": False, "compute_convergence_checks": False}


@pytest.fixture
def pm():
    import pymc

    return pymc


def test_the_score_is_that_of_the_model_with_its_labels_summed_out(pm):
    """Each group's label serves two points, and some counts rule out a label's value."""
    group, counts = np.repeat([2, 0, 1, 3], 2), np.array([0, 3, 0])
    with pm.Model() as model:
        mu, k = pm.Normal("mu", [-2, 0, 2]), pm.Categorical("k", [0.2, 0.3, 0.5], shape=4)
        pm.Normal("y", mu[k[group]], observed=Y)
        present = pm.Bernoulli("present", 0.6, shape=3, initval=np.ones(3, int))
        pm.Poisson("counts", present * pm.math.exp(mu[1]), observed=counts)

    def terms(mu):
        fits = stats.norm.logpdf(Y[:, None], mu).reshape(4, 2, 3).sum(axis=1)[[1, 2, 0, 3]]
        seen = stats.poisson.logpmf(counts[:, None], [0, np.exp(mu[1])])
        return fits + np.log([0.2, 0.3, 0.5]), seen + np.log([0.4, 0.6])

    def level(mu):
        summed = sum(special.logsumexp(part, axis=1).sum() for part in terms(mu))
        return summed - ((mu - [-2, 0, 2]) ** 2).sum() / 2

    compiled, mu = Compiled(model, values=False, gradient=True), np.array([-1, 0.3, 1.5])
    point = {"mu": mu, "k": np.array([0, 2, 1, 1]), "present": np.array([0, 1, 1])}
    (row,) = compiled.rows([compiled.points.packed(point)])
    differences = [(level(mu + step) - level(mu - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    means = [special.softmax(part, axis=1) @ np.arange(part.shape[1]) for part in terms(mu)]
    assert not compiled.notes
    np.testing.assert_allclose(row[3:13], np.concatenate([differences, *means]), 1e-6, 1e-7)


def test_a_mixture_gains_live_and_finished(pm):
    with pm.Model() as model:
        k = pm.Bernoulli("k", 0.5, shape=8)
        pm.Normal("y", (2 * k - 1) * pm.Normal("mu", 3, 0.5), 1.5, observed=Y)
        with Monitor() as monitor:
            trace = pm.sample(1000, chains=2, random_seed=0, callback=monitor, **QUIET)
    mu = np.linspace(0, 6, 601)
    low, high = (stats.norm.pdf(Y[:, None], sign * mu, 1.5) for sign in (-1, 1))
    weights = special.softmax(np.log(low + high).sum(axis=0) + stats.norm.logpdf(mu, 3, 0.5))
    truth = np.append(high / (low + high) @ weights, weights @ mu)
    for estimate in (monitor.get(), summary(trace, model=model)):
        order = [estimate.names.index(name) for name in (*(f"k[{i}]" for i in range(8)), "mu")]
        assert (abs(estimate.mean[order] - truth) < 4 * estimate.mcse[order]).all()
        assert np.median(estimate.vrf) > 100
        assert set(estimate.method) == {"learned"}
        assert not codes(estimate)


def test_a_change_point_gains_live_and_finished(pm):
    with in_pymc.build("pymc_change_point") as model, Monitor() as monitor:
        trace = pm.sample(1500, chains=2, random_seed=0, callback=monitor, **QUIET)
    truths = models.change_point().truths()
    for estimate, gain in ((monitor.get(), 10), (summary(trace, model=model), 100)):
        truth = np.array([truths[name][0] for name in estimate.names])
        assert (abs(estimate.mean - truth) < 4 * estimate.mcse).all()
        assert np.median(estimate.vrf) > gain


def test_labels_that_share_a_term_are_said_to_and_still_gain(pm):
    with pm.Model() as model:
        up = pm.Bernoulli("up", 0.4, shape=3)
        pm.Normal("y", up @ np.array([1, 0.7, -0.5]) + pm.Normal("level"), observed=1.2)
        trace = pm.sample(1000, chains=2, random_seed=0, **QUIET)
    states = np.array(list(np.ndindex(2, 2, 2)))
    left = 1.2 - states @ [1, 0.7, -0.5]
    weights = special.softmax(states.sum(axis=1) * special.logit(0.4) - left**2 / 4)
    truths = dict(
        zip(["up[0]", "up[1]", "up[2]", "level"], weights @ np.c_[states, left / 2], strict=True)
    )
    estimate = summary(trace, model=model)
    assert "up cannot be summed out" in warning(estimate, "fewer_controls")
    assert (abs(estimate.mean - list(map(truths.get, estimate.names))) < 4 * estimate.mcse).all()
    # PyMC flips a label whenever it can, so its plain mean is already far better than most.
    assert set(estimate.method) == {"learned"}
    assert estimate.vrf[estimate.names.index("level")] > 20


def test_a_model_of_labels_alone_gains(pm):
    with pm.Model() as model:
        up = pm.Bernoulli("up", 0.6, shape=4)
        pm.Potential("ring", 0.5 * pm.math.eq(up, up[[1, 2, 3, 0]]))
        with Monitor() as monitor:
            trace = pm.sample(1000, chains=2, random_seed=0, callback=monitor, **QUIET)
    states = np.array(list(np.ndindex(2, 2, 2, 2)))
    alike = (states == np.roll(states, 1, axis=1)).sum(axis=1)
    truth = special.softmax(states.sum(axis=1) * special.logit(0.6) + alike / 2) @ states
    for estimate in (monitor.get(), summary(trace, model=model)):
        assert (abs(estimate.mean - truth) < 4 * estimate.mcse).all()
        assert (estimate.vrf > 20).all()
