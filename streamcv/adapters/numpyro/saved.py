"""A NumPyro run that was saved, as ArviZ data or as its samples, with its model given again."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from streamcv.adapters.numpyro import finished
from streamcv.adapters.numpyro.gradients import Gradients, Posterior
from streamcv.adapters.sampler import Arguments
from streamcv.extras import require
from streamcv.finished import labelled
from streamcv.finished.trace import Trace
from streamcv.state import Array

# Conventions: the draws compared, and a tolerance that float32 and a long sum can meet.
_DRAWS_TO_COMPARE, _TOLERANCE = 32, 1e-4


def is_model(model: Any) -> bool:
    return callable(model) or finished.recognises(model)


def add_scores(trace: Trace, data: Any, given: Arguments) -> None:
    jax, model, own = require("jax", "numpyro"), given.model, given.data
    arguments = ((), own) if isinstance(own, Mapping) else (() if own is None else own, {})
    if not isinstance(arguments[0], tuple | list):
        raise ValueError("data must be the model's arguments: a dict by name, or a tuple in order")
    if finished.recognises(model):
        arguments = (model._args, model._kwargs) if own is None else arguments
        model = getattr(model.sampler, "_inner", model.sampler).model
    if trace.alerts:
        return
    # JAX rounds float64 to float32 unless it is told not to, and then so must the checks.
    precision = jax.numpy.zeros(()).dtype
    samples = {name: _as(precision, values) for name, values in trace.values.arrays.items()}
    try:
        posterior = Posterior.of(model, (tuple(arguments[0]), arguments[1]), samples)
    except Exception as error:
        raise ValueError(
            f"model cannot be run as the NumPyro model of these draws: {error}. Its arguments go "
            "in data=, as a dict or a tuple"
        ) from error
    if not posterior.like:
        raise ValueError("model has no continuous NumPyro sample site")
    gradients, draws = (
        Gradients(posterior, samples),
        np.array(trace.spans[0] if trace.spans else range(trace.values.shape[1])),
    )
    draws = draws[:: max(len(draws) // _DRAWS_TO_COMPARE, 1)]
    if differing := _difference(data, model, arguments, posterior, gradients, samples, draws):
        raise ValueError(f"model and data did not draw this run: they give {differing}")
    if not gradients.are_lost(trace):
        trace.derived = True
        gradients.add_to(trace)


def _as(precision: Any, values: Array) -> Array:
    narrower = values.dtype.kind == "f" and values.dtype.itemsize > precision.itemsize
    return values.astype(precision) if narrower else values


def _difference(
    data: Any,
    model: Any,
    arguments: tuple[Any, Any],
    posterior: Posterior,
    gradients: Gradients,
    samples: dict[str, Array],
    draws: Array,
) -> str | None:
    """Whatever the run has on record that the model gives otherwise."""
    numpyro, last = require("numpyro", "numpyro"), draws[-1]
    latent = {name: samples[name][0, last] for name in posterior.like}
    fixed = numpyro.handlers.substitute(numpyro.handlers.seed(model, 0), latent)
    sites = numpyro.handlers.trace(fixed).get_trace(*arguments[0], **arguments[1])
    observed, levels = (labelled.group(data, key) for key in ("observed_data", "log_likelihood"))
    # Sites that are summed out are drawn afresh here, and so is all that depends on them.
    is_whole = all(
        name in latent or site["is_observed"]
        for name, site in sites.items()
        if site["type"] == "sample"
    )
    for name, site in sites.items():
        if site["type"] == "deterministic" and name in samples and is_whole:
            if not _close(site["value"], samples[name][0, last]):
                return f"another value of {name!r}"
        elif site["type"] == "sample" and site["is_observed"]:
            if (
                observed is not None
                and name in observed
                and not _close(site["value"], observed[name])
            ):
                return f"other observations of {name!r}"
            if levels is not None and name in levels and is_whole:
                own = labelled.posterior_of(data)
                stored = levels[name].sel(chain=own["chain"][0], draw=own["draw"][last])
                if not _close(site["fn"].log_prob(site["value"]), stored):
                    return f"another likelihood for {name!r}"
    if data is None:
        return None
    stored = labelled.statistic(data, labelled.posterior_of(data), "lp", "potential_energy")
    if stored is not None and len(draws) > 2:
        now, then = gradients.at(0, draws)[2].ravel(), stored.values[0, draws]
        if not labelled.levels_agree(now.astype(float), then.astype(now.dtype)):
            return "another log density"
    return None


def _close(now: Any, then: Any) -> bool:
    now, then = np.ravel(np.asarray(now, float)), np.ravel(np.asarray(then, float))
    scale = np.abs(then[np.isfinite(then)]).max(initial=0)
    same_size = len(now) == len(then)
    return same_size and np.allclose(now, then, _TOLERANCE, _TOLERANCE * scale, equal_nan=True)
