"""Programs written against commit 85d1132's docs/api.md. These tests never change."""

import inspect
import json
from importlib import import_module

import numpy as np
import pytest
from river import stats

import streamcv
from streamcv import ControlVariates, Estimate, Keys, Publisher, StopRule, Subscriber
from streamcv.cluster import run_chains
from streamcv.controls import DiscreteMetropolis, RandomWalkMetropolis, Stein, random_scan
from tests.released import draws as pinned
from tests.released.record import flags
from tests.support import LOOPBACK, command, rows, wait_for

ARRAYS = "mean mcse ci_low ci_high plain plain_mcse plain_ci_low plain_ci_high sd q5 q50 q95 vrf ess rhat"  # noqa: E501
STREAM = {
    "names": ["x", "y", "z"],
    "control_names": ["a", "b", "c"],
    "reversible": True,
    "thinned": False,
    "walkers": 1,
}


def test_the_estimator_the_estimate_and_the_rule(tmp_path):
    f, g, pg = rows(0, 20_000)
    cv, other = (ControlVariates(method="auto", burn_in=2, **STREAM) for _ in range(2))
    cv.update(f=f[0], g=g[0], pg=pg[0], chain=0, warmup=True)
    cv.update_many(f=f, g=g, pg=pg, chain=0, warmup=False, divergences=1)
    other.update_many(*rows(1, 20_000))
    cv.merge(other=other)
    cv.save(path=tmp_path / "cv")
    assert cv.clone().get().n == 0
    assert cv.to_arviz(discard=0.0).posterior["x"].shape[0] == 2

    estimate = ControlVariates.load(path=tmp_path / "cv").get(method="K", discard=0.0)
    assert isinstance(estimate, Estimate)
    assert (estimate.n, estimate.discarded, estimate.method) == (39_996, 4, ("K",) * 3)
    assert (estimate.names, estimate.control_names) == (("x", "y", "z"), ("a", "b", "c"))
    for key in ARRAYS.split():
        assert getattr(estimate, key).shape == (3,)
        assert estimate.to_dict()["targets"]["y"][key] == getattr(estimate, key)[1]
    assert estimate.theta.shape == estimate.gamma.shape == estimate.K.shape == (3, 3)
    assert abs(estimate.mean[1] - np.exp(1 / 8)) < 4 * estimate.mcse[1]
    chain = estimate.chains["0"]
    assert list(estimate.chains) == ["0", "0#2"]
    assert (chain.n, chain.steps, chain.warmup, chain.discarded) == (19_998, 20_001, 1, 2)
    assert (chain.lost, chain.divergences, chain.total) == (0, 1, None)
    assert (chain.rate, chain.status) == (None, "running")
    (alert,) = estimate.warnings
    assert (alert.code, alert.targets, "1 divergent" in alert.message) == ("divergences", (), True)
    assert set(pinned.expected("pandas")) <= set(estimate.to_pandas().columns)

    rule = StopRule(mcse=0.1, relative=1, targets=["y"])
    assert rule == StopRule(0.1, 1, "y")
    assert rule.met(estimate=estimate, chains=2)
    assert not rule.met(estimate, 3)
    assert rule.waiting_for(estimate=estimate) is None
    assert rule.goals(estimate=estimate).tolist() == [np.inf, 0.1, np.inf]


def test_the_publisher_the_subscriber_and_keys(tmp_path):
    for name in ("monitor", "sampler"):
        command("keygen", tmp_path / name, check=True)
    mean, (f, g, pg) = stats.Mean(), rows(0, 20_000)
    with Subscriber(
        address=LOOPBACK,
        method="auto",
        discard=0.0,
        burn_in=0,
        function=lambda state: {"twice": 2 * state["y"]},
        stats={"twice": mean},
        until=StopRule(mcse=0.1),
        chains=1,
        interval=0.01,
        checkpoint=tmp_path / "monitor.ckpt",
        checkpoint_every=30,
        bind=True,
        keys=Keys(secret=tmp_path / "monitor.key_secret", trusted=tmp_path / "sampler.key"),
        insecure=False,
        max_memory=2**32,
    ) as subscriber:
        with Publisher(
            address=subscriber.address,
            chain="a",
            **STREAM,
            burn_in=0,
            total=20_001,
            replace=False,
            snapshots_only=False,
            interval=None,
            checkpoint=tmp_path / "sampler.ckpt",
            checkpoint_every=30,
            bind=False,
            keys=Keys(tmp_path / "sampler.key_secret", [tmp_path / "monitor.key"]),
            insecure=False,
        ) as publisher:
            publisher.publish(state=f[0], g=g[0], pg=pg[0], warmup=True)
            publisher.publish_many(state=f, g=g, pg=pg, warmup=False, divergences=0)
            assert (publisher.steps, publisher.address) == (20_001, subscriber.address)
            assert not subscriber.stopped
            assert any(subscriber.stopped for _ in subscriber)
            wait_for(lambda: publisher.should_stop)
            assert publisher.close(timeout=60)
        subscriber.stop()
        *_, last = subscriber.updates(until_done=True, timeout=60)
        subscriber.close()
    assert last.plain[0] == pytest.approx(2 * f[:, 1].mean()) == mean.get()
    assert subscriber.get(method="plain", discard=0.5).n < last.n == 20_000
    assert list(subscriber.to_arviz().posterior.data_vars) == ["twice"]


def test_the_builders():
    pg = random_scan(g={"x": 1.0, "y": 2.0}, blocks=[{"x": 3.0}, None], probabilities=[0.25, 0.75])
    assert pg == {"x": 1.5, "y": 2.0}

    rng = np.random.default_rng(0)
    discrete = DiscreteMetropolis(
        log_density=pinned.log_density,
        neighbours=pinned.neighbours,
        basis=pinned.basis,
        symmetric=False,
    )
    np.testing.assert_allclose(discrete(0), [[0, 0], [0, np.exp(-0.1)]], atol=1e-15)
    assert discrete.step(state=0, rng=rng) in (-1, 0, 1)

    walk = RandomWalkMetropolis(mean=[0, 0], covariance=np.eye(2), scale=1, proposal=None, seed=1)
    y = walk.propose(x=np.zeros(2), rng=rng)
    # The target is the builder's own Gaussian, whose mode has no drift.
    np.testing.assert_allclose(walk(x=np.zeros(2), y=y, log_ratio=-y @ y / 2), 0, atol=1e-12)
    fitted = RandomWalkMetropolis.fit(draws=rng.normal(size=(100, 2)), log_densities=None)
    assert isinstance(fitted, RandomWalkMetropolis)

    stein = Stein(coordinates=["a"], order="auto", centre=[1.0], preferred=())
    assert (stein.names, stein.note) == (("d(a)", "a*d(a)"), None)
    assert stein(z=[3.0], gradient=[-2.0]).tolist() == [-2, -3]


def test_the_names_and_the_defaults_of_run_chains():
    names = {"ControlVariates", "Estimate", "Keys", "Publisher", "StopRule", "Subscriber"}
    assert names <= set(streamcv.__all__)
    call = inspect.signature(run_chains).bind("client", "sampler", total=1)
    call.apply_defaults()
    released = {"chains": 4, "method": "auto", "discard": 0.0}
    released |= dict.fromkeys(["seed", "until", "on_update", "address", "keys"])
    assert {key: call.arguments[key] for key in released} == released


def test_every_flag_is_still_there_with_its_default():
    now = json.loads(json.dumps(flags()))
    for name, released in pinned.expected("flags").items():
        assert {flag: now[name][flag] for flag in released} == released


@pytest.mark.extras
def test_run_chains(subscriber):
    from distributed import Client

    def sampler(rng):
        while True:
            yield (x := rng.normal(size=(500, 3))) ** 2, x, 0 * x

    seen, local = [], {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, threads_per_worker=1, **local) as client:
        estimate = run_chains(
            client=client,
            sampler=sampler,
            chains=1,
            seed=0,
            until=StopRule(mcse=0.1),
            on_update=seen.append,
            address=subscriber.address,
            keys=None,
            method="auto",
            discard=0.0,
            **STREAM,
            burn_in=0,
            total=10**9,
        )
    assert seen
    assert (np.abs(estimate.mean - 1) < 4 * estimate.mcse).all()


def with_pymc(monitor):
    import pymc as pm

    with pm.Model() as model:
        pm.Normal("x")
        made = monitor(model=model)
        pm.sample(300, tune=200, chains=1, callback=made, progressbar=False, random_seed=0)
    return made


def with_numpyro(monitor):
    import jax
    import numpyro
    from numpyro.infer import MCMC, NUTS

    kernel = NUTS(lambda: numpyro.sample("x", numpyro.distributions.Normal()))
    mcmc, made = MCMC(kernel, num_warmup=200, num_samples=300, progress_bar=False), monitor()
    made.attach(mcmc=mcmc, every=100)
    mcmc.run(jax.random.key(0))
    return made


def with_blackjax(monitor):
    import blackjax
    import jax

    nuts = blackjax.nuts(lambda z: -(z["z"] ** 2) / 2, 0.9, np.ones(1))
    made = monitor(constrain=lambda z: {"x": z["z"]})
    state = nuts.init({"z": np.float32(0.1)})
    made.run(rng_key=jax.random.key(0), step=nuts.step, state=state, steps=300, chunk=200)
    return made


def with_emcee(monitor):
    import emcee

    made, start = monitor(names=["x"], gradient=lambda z: -z), np.linspace(-1, 1, 4)[:, None]
    state = emcee.State(start, random_state=np.random.RandomState(0).get_state())
    sampler = emcee.EnsembleSampler(4, 1, lambda z: -z @ z / 2)
    made.run(sampler=sampler, initial=state, steps=100, warmup=25, chain=0)
    return made


@pytest.mark.extras
@pytest.mark.parametrize("sample", [with_pymc, with_numpyro, with_blackjax, with_emcee])
def test_an_adapter(sample, subscriber, tmp_path):
    module = import_module(f"streamcv.adapters.{sample.__name__.removeprefix('with_')}")
    shared = {"address": subscriber.address, "keys": None, "until": StopRule(mcse=1), "chains": 2}
    shared |= {"select": ["x"], "order": "auto", "label": "own-"}
    with sample(lambda **own: module.Monitor(**shared, **own)) as monitor:
        assert not monitor.should_stop
        monitor.save(path=tmp_path / "state")
    monitor.close()
    estimate = monitor.get(method="plain", discard=0.0)
    assert (estimate.n, estimate.names, list(estimate.chains)) == (300, ("x",), ["own-0"])
    assert ControlVariates.load(tmp_path / "state").get().n == subscriber.get().n == 300
