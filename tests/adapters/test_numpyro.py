import pickle
import sys

import numpy as np
import pytest

from streamcv import StopRule
from streamcv.adapters.numpyro import Monitor
from tests.adapters.checks import (
    CONJUGATE,
    assert_example_runs,
    assert_finite_differences,
    assert_gains_and_is_right,
)
from tests.support import ROOT, assert_same, codes, command, final

pytestmark = pytest.mark.extras


def run(monitor, model=None, kernel="NUTS", **options):
    import jax
    from numpyro import infer

    from examples import with_numpyro

    inner = getattr(infer, kernel)(model or with_numpyro.model)
    defaults = {"num_warmup": 300, "num_samples": 1000, "progress_bar": False}
    mcmc = infer.MCMC(inner, **defaults | options)
    if monitor:
        monitor.attach(mcmc, every=64)
    mcmc.run(jax.random.key(0))
    return mcmc


@pytest.mark.parametrize("chain_method", ["sequential", "vectorized"])
def test_known_means_by_name_without_warm_up(gradients, subscriber, chain_method):
    from numpyro.infer.util import potential_energy

    from examples.with_numpyro import model

    with Monitor(subscriber.address) as monitor:
        mcmc = run(monitor, num_chains=2, chain_method=chain_method)
    estimate = monitor.get()
    # JAX computes in float32.
    assert_gains_and_is_right(estimate, CONJUGATE, rounding=1e-6)
    assert_same(final(subscriber), estimate)
    assert [(chain.n, chain.warmup) for chain in estimate.chains.values()] == [(1000, 300)] * 2
    assert estimate.plain[-1] == pytest.approx(np.asarray(mcmc.get_samples()["rate"], float).mean())
    assert_finite_differences(
        gradients,
        lambda z: -potential_energy(model, (), {}, {"mu": z[:2], "p": z[2], "rate": z[3]}),
        0.01,
        0.005,
    )


def test_parallel_chains():
    script = """
import numpyro
numpyro.set_host_device_count(2)
from tests.adapters.test_numpyro import CONJUGATE, Monitor, assert_gains_and_is_right, run
run(monitor := Monitor(), num_chains=2, chain_method="parallel")
assert_gains_and_is_right(monitor.get(), CONJUGATE, rounding=1e-6)
print([chain.n for chain in monitor.get().chains.values()])
"""
    result = command("-c", script, program=[sys.executable], cwd=ROOT)
    assert result.stdout.strip() == "[1000, 1000]", result.stderr


def test_the_draws_are_the_same_as_without_it_and_thinning_hides_none():
    import jax

    monitor = Monitor()
    runs = [run(each, thinning=100, progress_bar=True) for each in (monitor, None)]
    with_it, without = (each.get_samples() for each in runs)
    np.testing.assert_equal(*(jax.device_get(each.last_state.z) for each in runs))
    np.testing.assert_array_equal(with_it["mu"], without["mu"])
    # The chain is the same to the bit, but XLA may compile the map to (0, 1) in another way.
    np.testing.assert_array_max_ulp(np.array(with_it["p"]), np.array(without["p"]), 2)
    assert (len(with_it["p"]), monitor.get().n) == (10, 1000)


def test_rounds_continue_one_chain_until_the_stop_rule_is_met():
    monitor = Monitor(until=StopRule(relative=0.01))
    mcmc = run(monitor, num_samples=250)
    while not monitor.should_stop:
        mcmc.post_warmup_state = mcmc.last_state
        mcmc.run(mcmc.last_state.rng_key)
    (chain,) = monitor.get().chains.values()
    assert (chain.warmup, chain.n % 250) == (300, 0)
    assert chain.n > 250


def test_the_mcmc_still_pickles_and_cannot_be_attached_to_late():
    mcmc = run(Monitor(), num_samples=10)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(mcmc)).last_state.z["p"], mcmc.last_state.z["p"]
    )
    with pytest.raises(ValueError, match="already run"):
        Monitor().attach(mcmc)


def test_divergences():
    import jax.numpy as jnp
    from numpyro import distributions, sample

    def funnel():
        sample(
            "x",
            distributions.Normal(jnp.zeros(3), jnp.exp(sample("v", distributions.Normal(0, 3)))),
        )

    mcmc = run(monitor := Monitor(), funnel)
    assert monitor.get().chains["0"].divergences == mcmc.get_extra_fields()["diverging"].sum() > 0


def test_a_kernel_without_gradients_is_monitored():
    run(monitor := Monitor(), kernel="SA")
    assert (monitor.get().n, monitor.get().control_names) == (1000, ())
    assert "fewer_controls" in codes(monitor.get())


def test_the_example():
    assert_example_runs("with_numpyro.py", CONJUGATE)
