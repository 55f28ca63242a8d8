import numpy as np
import pytest
from scipy.special import digamma

from streamcv import Subscriber
from streamcv.adapters.emcee import Monitor
from tests.adapters.checks import (
    assert_example_runs,
    assert_finite_differences,
    assert_gains_and_is_right,
)
from tests.support import LOOPBACK, assert_same, codes, final

pytestmark = pytest.mark.extras
TRUTHS = {"log_rate": digamma(25) - np.log(6), "logit_p": digamma(9) - digamma(15)}


@pytest.fixture
def example():
    from examples import with_emcee

    return with_emcee


@pytest.mark.parametrize("blobs", [False, True])
def test_known_means_with_gradients(example, gradients, subscriber, blobs):
    def with_blob(z):
        return example.log_density(z), example.gradient(z[None])[0]

    sampler = example.emcee.EnsembleSampler(10, 2, with_blob if blobs else example.log_density)
    with Monitor(
        subscriber.address, names=list(TRUTHS), gradient="blobs" if blobs else example.gradient
    ) as monitor:
        monitor.run(sampler, example.start(10), 2300, warmup=300)
    estimate = monitor.get()
    assert_gains_and_is_right(estimate, TRUTHS)
    assert_same(final(subscriber), estimate)
    assert [(chain.n, chain.warmup) for chain in estimate.chains.values()] == [(20_000, 3000)]
    np.testing.assert_allclose(
        estimate.plain, sampler.get_chain(discard=300, flat=True).mean(axis=0)
    )
    assert_finite_differences(gradients, example.log_density)


def test_monitoring_alone_agrees_with_emcees_own_autocorrelation_time(example):
    sampler = example.emcee.EnsembleSampler(
        16,
        2,
        lambda named: example.log_density([named["a"], named["b"]]),
        parameter_names=["a", "b"],
    )
    (monitor := Monitor()).run(sampler, example.start(16), 8000, warmup=500)
    estimate = monitor.get()
    assert (estimate.names, estimate.control_names) == (("a", "b"), ())
    # One chain of 250 correlation times gives the ESS to about 20%.
    assert (
        np.abs(np.log(estimate.ess * sampler.get_autocorr_time(discard=500) / estimate.n)) < 0.7
    ).all()


def test_a_wrong_sign_is_a_mismatch_and_a_wrong_shape_an_error(example):
    sampler = example.emcee.EnsembleSampler(10, 2, example.log_density)
    (monitor := Monitor(gradient=lambda z: -example.gradient(z))).run(
        sampler, example.start(10), 3000, warmup=300
    )
    assert "pg_mismatch" in codes(monitor.get())
    with pytest.raises(ValueError, match="gradient has shape"):
        Monitor(gradient=lambda z: z[0]).run(sampler, None, 10, warmup=5)


def test_a_monitor_elsewhere_stops_an_endless_run(example):
    sampler = example.emcee.EnsembleSampler(10, 2, example.log_density)
    with Subscriber(LOOPBACK) as subscriber:
        subscriber.stop()
        with Monitor(subscriber.address) as monitor:
            state = monitor.run(sampler, example.start(10), None, store=False)
        assert subscriber.get().n == monitor.get().n > 0
    assert state.coords.shape == (10, 2)


def test_the_example():
    assert_example_runs("with_emcee.py", TRUTHS)
