import numpy as np
import pytest
from scipy.special import digamma

from streamcv import StopRule, Subscriber, summary
from streamcv.adapters.emcee import Monitor
from tests.adapters.checks import (
    assert_example_runs,
    assert_finite_differences,
    assert_gains_and_is_right,
    assert_plain_and_right,
    cut_mean,
)
from tests.support import LOOPBACK, assert_same, codes, final, warning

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
    # Past the buffer, which rows a model is fitted on depends on when they came.
    assert_gains_and_is_right(final(subscriber), TRUTHS)
    assert_same(subscriber.get("plain"), monitor.get("plain"))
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


def seeded(emcee, start, seed):
    return emcee.State(start, random_state=np.random.RandomState(seed).get_state())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("bound", [-2, -2.5, -3])
def test_a_box_prior(example, bound, seed):
    calls = []

    def log_density(z):
        calls.append(z)
        return -z @ z / 2 if z[0] > bound else -np.inf

    sampler = example.emcee.EnsembleSampler(32, 1, log_density)
    start = seeded(example.emcee, np.random.default_rng(seed).normal(0, 0.1, (32, 1)), seed)
    monitor = Monitor(gradient=np.negative, until=StopRule(relative=0.01))
    monitor.run(sampler, start, 1000, warmup=100)
    assert sampler.iteration == 1000
    assert_plain_and_right(monitor.get(), cut_mean(bound), "hard bound in x[0]")
    assert len(calls) < 1.02 * 32_000


@pytest.mark.parametrize("gradient", [None, np.negative])
@pytest.mark.parametrize("seed", range(3))
def test_a_walker_stuck_in_a_negligible_mode(example, seed, gradient):
    def log_density(z):
        return np.logaddexp(-(z * z).sum(axis=1) / 2, -((z - 30) ** 2).sum(axis=1) / 2 - 12)

    sampler = example.emcee.EnsembleSampler(32, 5, log_density, vectorize=True)
    start = np.random.default_rng(seed).normal(size=(32, 5))
    start[11] += 30
    monitor = Monitor(gradient=gradient and (lambda z: 30 * (z > 15) - z), until=StopRule(mcse=0.1))
    last = monitor.run(sampler, seeded(example.emcee, start, seed), 1500, warmup=100)
    assert (last.coords[11] > 15).all()
    assert sampler.iteration == 1500
    assert "walker 11 (" in warning(monitor.get(), "stuck")


def test_the_check_leaves_the_chain_alone_and_suits_a_gradient_of_one_shape(example):
    chains = []
    for gradient in (None, lambda z: example.gradient(z.reshape(10, 2))):
        sampler = example.emcee.EnsembleSampler(10, 2, example.log_density)
        monitor = Monitor(gradient=gradient, until=StopRule(mcse=1e-9))
        sampler.run_mcmc(monitor.run(sampler, example.start(10), 200, warmup=100), 10)
        chains.append(sampler.get_chain())
    np.testing.assert_array_equal(*chains)
    assert monitor._buffer.chains.current()[0].gradient == "checked"


def test_a_gradient_that_fails_later_does_not_end_the_run(example):
    sampler = example.emcee.EnsembleSampler(10, 2, example.log_density)
    monitor = Monitor(gradient=lambda z: example.gradient(z) * (1 / (sampler.iteration < 50)))
    monitor.run(sampler, example.start(10), 100)
    assert sampler.iteration == 100
    assert "adapter_failed" in codes(monitor.get())


def test_the_example():
    assert_example_runs("with_emcee.py", TRUTHS)


def normal_sampler(**options):
    import emcee

    sampler = emcee.EnsembleSampler(12, 2, lambda x: -(x * x).sum(1) / 2, vectorize=True, **options)
    sampler.random_state = np.random.RandomState(0).get_state()
    return sampler, np.random.default_rng(0).normal(size=(12, 2))


def test_a_run_goes_on_whether_the_monitor_or_the_sampler_resumes_it():
    (whole, start), (resumed, _) = normal_sampler(), normal_sampler()
    whole.run_mcmc(start, 150)
    with Monitor() as monitor:
        with pytest.raises(ValueError, match="has not run yet"):
            monitor.run(resumed, None, 50)
        resumed.run_mcmc(start, 50)
        resumed.reset()
        monitor.run(resumed, None, 50)
    resumed.run_mcmc(None, 50)
    np.testing.assert_array_equal(resumed.get_chain(), whole.get_chain()[50:])


def test_steps_that_were_replayed_are_noticed():
    sampler, start = normal_sampler()
    burned = sampler.run_mcmc(start, 10)
    sampler.run_mcmc(burned, 500)
    assert "repeated_draws" not in codes(summary(sampler))
    sampler.run_mcmc(burned, 500)
    assert "repeated_draws" in codes(summary(sampler))


def test_the_snooker_move_is_warned_of_unless_it_is_mended():
    from emcee import moves

    class Mended(moves.DESnookerMove):
        def get_proposal(self, s, c, random):
            z, first, second = (each[random.randint(len(each), size=len(s))] for each in c)
            u = (s - z) / np.linalg.norm(s - z, axis=1, keepdims=True)
            q = s + 1.7 * u * np.vecdot(u, first - second)[:, None]
            return q, (s.shape[1] - 1) * np.log(np.abs(np.vecdot(q - z, u) / np.vecdot(s - z, u)))

    for move, faulty in ((moves.DESnookerMove(), True), (Mended(), False)):
        sampler, start = normal_sampler(moves=[(moves.DEMove(), 0.8), (move, 0.2)])
        with Monitor(gradient=np.negative) as monitor:
            monitor.run(sampler, start, 100)
        for estimate in (monitor.get(), summary(sampler, gradient=np.negative)):
            assert ("DESnookerMove" in warning(estimate, "biased_kernel")) == faulty
            assert (set(estimate.method) == {"plain"}) == faulty
