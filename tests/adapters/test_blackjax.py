import numpy as np
import pytest

from streamcv import StopRule
from streamcv.adapters.blackjax import Monitor
from tests.adapters.checks import (
    CONJUGATE,
    assert_example_runs,
    assert_finite_differences,
    assert_gains_and_is_right,
)
from tests.support import assert_same, codes, final

pytestmark = pytest.mark.extras


@pytest.fixture(scope="module")
def example():
    from examples import with_blackjax

    return with_blackjax


@pytest.fixture(scope="module")
def nuts(example):
    return example.warmed_up(example.jax.random.key(0))


def test_known_means_on_the_constrained_scale(example, nuts, gradients, subscriber):
    (step, state), key = nuts, example.jax.random.key(1)
    with Monitor(subscriber.address, constrain=example.constrain) as monitor:
        last, positions = monitor.run(key, step, [state, state], 1050)
    estimate = monitor.get()
    assert_gains_and_is_right(estimate, CONJUGATE, rounding=1e-6)
    assert_same(final(subscriber), estimate)
    assert estimate.n == 2100
    assert estimate.plain[-1] == pytest.approx(
        np.exp([each["log_rate"] for each in positions]).mean()
    )
    np.testing.assert_array_equal(last[1].position["mu"], positions[1]["mu"][-1])
    assert_finite_differences(
        gradients,
        lambda z: example.log_density({"log_rate": z[0], "logit_p": z[1], "mu": z[2:]}),
        0.01,
        0.005,
    )


def test_the_stop_rule_ends_the_run(example, nuts):
    monitor = Monitor(until=StopRule(relative=0.01))
    _, positions = monitor.run(example.jax.random.key(1), *nuts, 10**6)
    assert 400 <= len(positions["mu"]) == monitor.get().n < 10**6


def test_the_users_own_loop_with_divergences(example):
    jax, monitor = example.jax, Monitor()
    reckless = example.blackjax.nuts(
        example.log_density, 0.7, np.ones(4, "float32"), divergence_threshold=5
    )

    def one(state, key):
        state, info = reckless.step(key, state)
        return state, (state, info)

    _, (states, infos) = jax.lax.scan(
        one, reckless.init(example.START), jax.random.split(jax.random.key(0), 300)
    )
    monitor.update(states, infos)
    assert monitor.get().names == ("log_rate", "logit_p", "mu[0]", "mu[1]")
    assert monitor.get().chains["0"].divergences == infos.is_divergent.sum() > 0
    with pytest.raises(ValueError, match="stacked along one leading axis"):
        monitor.update(reckless.init(example.START))


def test_a_random_walk_is_monitored(example):
    walk = example.blackjax.additive_step_random_walk.normal_random_walk(
        lambda x: -(x @ x) / 2, np.ones(2)
    )
    monitor = Monitor()
    monitor.run(example.jax.random.key(0), walk.step, walk.init(example.jnp.zeros(2)), 500)
    assert (monitor.get().names, monitor.get().control_names) == (("x[0]", "x[1]"), ())
    assert "fewer_controls" in codes(monitor.get())


def test_the_example():
    assert_example_runs("with_blackjax.py", CONJUGATE)
