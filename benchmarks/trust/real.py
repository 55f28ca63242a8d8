"""False alarms on real posteriors, and what the checks cost real samplers."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.learned import gains
from benchmarks.learned.sampling import DRAWS, sampled
from streamcv.controls.trust.check import GradientCheck


def alarms_by_calls(name: str, runs: int, data: Path, folder: Path, wide: bool) -> int:
    """Runs with an alarm, in float64 or float32. JAX allows a process only one of those."""
    import jax
    from numpyro.infer.util import initialize_model

    from benchmarks.learned import models
    from streamcv.adapters import trees

    stored, verdicts = sampled(name, runs, data, folder), []
    jax.config.update("jax_enable_x64", wide)
    start, potential, *_ = initialize_model(jax.random.key(0), models.load(name, data))
    density = trees.flat_density(jax, lambda z: -potential(z), start.z, 0)
    for z in stored.z:
        check = GradientCheck(stored.coordinates, 1, density)
        check.sample.add(np.concatenate(z))
        check.run(final=True)
        verdicts.append(check.verdict[0])
    return runs - verdicts.count("checked")


def alarms_by_draws(name: str, runs: int, data: Path, folder: Path) -> int:
    return gains.results(sampled(name, runs, data, folder), DRAWS).mismatches


@contextmanager
def _timed_checks() -> Iterator[list[float]]:
    spent, run = [], GradientCheck.run

    def timed(self: GradientCheck, *, final: bool) -> None:
        start = time.perf_counter()
        run(self, final=final)
        spent.append(time.perf_counter() - start)

    GradientCheck.run = timed
    try:
        yield spent
    finally:
        GradientCheck.run = run


def _numpyro(name: str, data: Path) -> object:
    import jax
    from numpyro.infer import MCMC, NUTS

    from benchmarks.learned import models
    from streamcv.adapters.numpyro import Monitor

    options = {"num_chains": 4, "chain_method": "sequential", "progress_bar": False}
    mcmc = MCMC(NUTS(models.load(name, data)), num_warmup=DRAWS, num_samples=DRAWS, **options)
    (monitor := Monitor()).attach(mcmc)
    mcmc.run(jax.random.key(0))
    jax.block_until_ready(mcmc.get_samples())
    return monitor


def _pymc(name: str, data: Path) -> object:
    import pymc as pm

    from benchmarks.learned.exact import EFFECTS, ERRORS
    from streamcv.adapters.pymc import Monitor

    with pm.Model():
        theta = pm.Normal("mu", 0, 5) + pm.HalfCauchy("tau", 5) * pm.Normal("eta", shape=8)
        pm.Normal("y", theta, ERRORS, observed=EFFECTS)
        quiet = {"progressbar": False, "compute_convergence_checks": False}
        pm.sample(DRAWS, chains=4, cores=1, callback=(monitor := Monitor()), random_seed=0, **quiet)
    return monitor


def _emcee(name: str, data: Path) -> object:
    import emcee

    from streamcv.adapters.emcee import Monitor

    sampler = emcee.EnsembleSampler(32, 5, lambda z: np.sum(5 * z - np.exp(z)))
    start = np.random.default_rng(0).normal(1.5, 0.1, (32, 5))
    (monitor := Monitor(gradient=lambda z: 5 - np.exp(z))).run(sampler, start, 2000, warmup=1000)
    return monitor


def costs(data: Path) -> Iterator[list[str]]:
    for title, sample, name in (
        ("PyMC", _pymc, "schools"),
        ("NumPyro", _numpyro, "schools"),
        ("NumPyro", _numpyro, "rats"),
        ("NumPyro", _numpyro, "radon"),
        ("emcee, 32 walkers", _emcee, "five log gammas"),
    ):
        with _timed_checks() as spent:
            start = time.perf_counter()
            monitor = sample(name, data)
            whole = time.perf_counter() - start
            monitor._buffer.verify(final=True)
        yield [
            title,
            name,
            f"{whole:.1f} s",
            f"{1000 * sum(spent):.0f} ms",
            f"{sum(spent) / whole:.1%}",
        ]
