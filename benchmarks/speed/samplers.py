"""What a sampler pays, and how much sooner it is done."""

import time
from collections.abc import Iterator

import numpy as np

import producers
from benchmarks import posteriors
from benchmarks.speed.measure import Line, seconds
from streamcv import ControlVariates, StopRule

_GOAL = 0.005
"""Of the posterior sd, for every target."""


def adapters() -> Iterator[Line]:
    # Rows of the logistic regression, chosen so that a draw takes a little over a millisecond.
    for library, rows in (("pymc", 1000), ("numpyro", 10_000)):
        draws = posteriors.WARM_UP + posteriors.TIMED_DRAWS
        ours, bare = posteriors.run_times(library, rows, 3, time.perf_counter)
        what = f"{posteriors.TITLES[library]} with the adapter, at {seconds(bare / draws)} a draw"
        yield Line(what, seconds(ours), f"without: {seconds(bare)}", ours / bare)


def _adjusted(model: producers.Model, seed: int) -> float:
    """Seconds until the stop rule is met, computing PG and checking as the run grows by 10%."""
    start, estimator, rule = time.perf_counter(), ControlVariates(), StopRule(relative=_GOAL)
    n = look = 0
    for rows in model.chain(np.random.default_rng(seed), 10**8):
        estimator.update_many(*rows)
        if (n := n + len(rows[0])) >= look:
            look = 1.1 * n
            if rule.met(estimator.get()):
                break
    return time.perf_counter() - start


def _plain(model: producers.Model, seed: int) -> float:
    """The same for the sampler alone. Only its steps are timed, not the check of its error."""
    rng, estimator, rule = np.random.default_rng(seed), ControlVariates(), StopRule(relative=_GOAL)
    states, elapsed = model.start(rng, 1), 0.0
    path = np.empty((20_000, states.shape[1]))
    while not rule.met(estimator.get()):
        start = time.perf_counter()
        for row in path:
            row[:] = states
            model.step(states, rng)
        elapsed += time.perf_counter() - start
        estimator.update_many(path[:, : len(model.targets)])
    return elapsed


def time_to_goal() -> Iterator[Line]:
    for name in ("probit", "log-linear"):
        ours, bare = (run(producers.load(name), seed=0) for run in (_adjusted, _plain))
        yield Line(
            f"Time to an error of {_GOAL} sd, `{name}`",
            seconds(ours),
            f"plain: {seconds(bare)}",
            ours / bare,
        )
