"""An emcee sampler or backend, with its stored chain."""

from dataclasses import replace
from typing import Any

import numpy as np

from streamcv.adapters import kernels
from streamcv.adapters.emcee import gradients as emcee_gradients
from streamcv.adapters.emcee import moves
from streamcv.adapters.emcee.gradients import Gradients
from streamcv.adapters.sampler import Arguments
from streamcv.finished.trace import Scores, Trace, Variables
from streamcv.state import Array

# Conventions, for the check that the density is the one that drew the chain. Each walker costs two
# calls, and it takes two walkers to tell a change from a constant. The tolerance is about eight
# times float32's epsilon.
_WALKERS_TO_COMPARE, _RELATIVE_ROUNDING = 4, 1e-6


def recognises(draws: Any) -> bool:
    return hasattr(draws, "get_chain") and hasattr(draws, "get_log_prob")


def trace(stored: Any, given: Arguments) -> Trace:
    model, gradient, bounds, overhead = given.model, given.gradient, given.bounds, given.overhead
    emcee_gradients.check_options(gradient, bounds, overhead, given.order)
    if not getattr(stored, "backend", stored).initialized or not stored.iteration:
        raise ValueError("emcee has stored no step: run it with store=True")
    chain = np.asarray(stored.get_chain(), float)
    _, walkers, ndim = chain.shape
    names = emcee_gradients.names_of(stored, given.names, ndim)
    values = Variables({name: chain[..., i].reshape(1, -1) for i, name in enumerate(names)})
    found = Trace(values, hint=emcee_gradients.hint(gradient), walkers=walkers)
    if faults := moves.faults(stored):
        return replace(found, alerts=faults, hint=f"{kernels.NOT_EXACT}.")
    if not gradient:
        return found
    if not (callable(model) or (model is None and hasattr(stored, "compute_log_prob"))):
        raise ValueError("a backend needs its log density as model=, or pass the sampler")
    gradients, levels = Gradients(gradient, bounds, overhead, names), stored.get_log_prob()
    gradients.sampler = emcee_gradients.stand_in(walkers, ndim, model) if model else stored
    _compare(gradients, chain[-1, :_WALKERS_TO_COMPARE], levels[-1, :_WALKERS_TO_COMPARE])
    blobs, counted = stored.get_blobs() if gradient == "blobs" else None, 0

    def at(_: int, which: slice) -> list[Array]:
        nonlocal counted
        parts = []
        for step in range(which.start // walkers, which.stop // walkers):
            gradients.count((step + 1 - counted) * walkers)
            counted, own = step + 1, None if blobs is None else blobs[step]
            parts.append(gradients.at(chain[step], levels[step], own))
        return [np.vstack(each) for each in zip(*parts, strict=True)]

    found.scores = Scores(names, at, density=gradients.density, numeric=gradients.numeric)
    return found


def as_ensemble(found: Trace, data: Any) -> Trace:
    """ArviZ calls each walker a chain, but they are not independent."""
    return Trace(found.values.as_one_chain(), hint=found.hint, walkers=found.values.shape[0])


def _compare(gradients: Gradients, x: Array, stored: Array) -> None:
    """A density that differs from call to call is left to the check on the gradient."""
    first, second = (gradients.evaluate(x)[0][np.isfinite(stored)] for _ in range(2))
    gap = first - stored[np.isfinite(stored)]
    rounding = _RELATIVE_ROUNDING * (1 + np.abs(first).max(initial=0))
    if len(gap) and np.array_equal(first, second) and not np.ptp(gap) <= rounding < np.inf:
        raise ValueError(
            "the log density is not the one that drew this chain: it differs from the stored "
            "values. Have its data or arguments changed since?"
        )
