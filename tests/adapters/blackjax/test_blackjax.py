import numpy as np
import pytest

from streamcv import StopRule
from streamcv.adapters.blackjax import Monitor
from tests.adapters.checks import (
    CONJUGATE,
    assert_example_runs,
    assert_finite_differences,
    assert_gains_and_is_right,
    assert_plain_and_right,
    cut_mean,
)
from tests.support import assert_same, codes, final, warning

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


def ran(example, algorithm, state, seed, steps=4000, **options):
    step = getattr(algorithm, "step", algorithm)
    (monitor := Monitor(**options)).run(example.jax.random.key(seed), step, state, steps)
    return monitor.get()


def normal(x):
    return -(x @ x) / 2


@pytest.mark.parametrize("seed", range(3))
def test_a_wall_with_the_density_found_in_the_step_or_given(example, seed):
    def cut(x):
        return example.jnp.where(x[0] > -3, normal(x), -np.inf)

    mala = example.blackjax.mala(cut, 0.8)
    step, options = [
        (mala.step, {}),
        (example.jax.jit(mala.step), {}),
        (lambda key, state: mala.step(key, state), {"logdensity_fn": cut}),
    ][seed]
    estimate = ran(example, step, mala.init(example.jnp.zeros(1)), seed, **options)
    assert_plain_and_right(
        estimate, cut_mean(-3), "x[0] where it is not yet negligible. That is a hard bound"
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_kernel_that_keeps_the_likelihoods_gradient(example, seed):
    kernel = example.blackjax.mgrad_gaussian(
        lambda x: normal(x - 1), 25 * example.jnp.eye(1), step_size=2.0
    )
    estimate = ran(example, kernel, kernel.init(example.jnp.zeros(1)), seed)
    assert abs(estimate.mean - 25 / 26) < 4 * estimate.mcse
    assert "likelihood's gradient" in warning(estimate, "fewer_controls")


@pytest.mark.parametrize("seed", range(3))
def test_float32_draws_far_from_zero(example, seed):
    nuts = example.blackjax.nuts(lambda x: normal(x - 1000.3), 0.9, np.ones(1, "float32"))
    estimate = ran(example, nuts, nuts.init(example.jnp.full(1, 1000.0)), seed)
    assert abs(estimate.mean - 1000.3) < 2 * estimate.mcse
    assert estimate.vrf > 100
    assert not estimate.warnings


@pytest.mark.parametrize("seed", range(3))
def test_an_unadjusted_kernel_is_said_to_be_biased(example, seed):
    mclmc = example.blackjax.mclmc(normal, L=2.0, step_size=2.5)
    state = mclmc.init(example.jnp.ones(3), example.jax.random.key(seed))
    estimate = ran(example, mclmc, state, seed, constrain=lambda x: x @ x)
    assert "step size" in warning(estimate, "biased_kernel")
    assert estimate.method == ("plain",)
    assert not StopRule(mcse=10).met(estimate)


def test_a_stochastic_gradient_step_has_a_bare_position_for_its_state(example):
    sgld = example.blackjax.sgld(lambda position, batch: {"x": -position["x"]})
    start = {"x": example.jnp.zeros(2)}
    for step in (
        lambda key, state: sgld.step(key, state, None, 0.1),
        lambda key, state: (sgld.step(key, state, None, 0.1), None),
    ):
        estimate = ran(example, step, start, 0, 500)
        assert (estimate.n, estimate.names) == (500, ("x[0]", "x[1]"))
        assert "sgld" in warning(estimate, "biased_kernel")


def test_an_orbit_is_drawn_from_by_its_weights(example):
    orbital = example.blackjax.orbital_hmc(
        normal, step_size=1.2, inverse_mass_matrix=example.jnp.ones(1), period=2
    )
    state, monitor = orbital.init(example.jnp.ones(1)), Monitor(constrain=lambda x: x @ x)
    monitor.run(example.jax.random.key(0), orbital.step, state, 20_000)
    estimate = monitor.get()
    assert abs(estimate.mean - 1) < 4 * estimate.mcse


def test_a_gibbs_sampler_with_a_state_for_each_block_is_monitored(example):
    mala = example.blackjax.mala(normal, 0.8)

    def step(key, state):
        keys = example.jax.random.split(key)
        return {name: mala.step(own, state[name])[0] for name, own in zip("ab", keys, strict=True)}

    estimate = ran(example, step, dict.fromkeys("ab", mala.init(example.jnp.zeros(1))), 0)
    assert (estimate.names, codes(estimate)) == (("a[0]", "b[0]"), {"fewer_controls"})


def test_the_example():
    assert_example_runs("with_blackjax.py", CONJUGATE)
