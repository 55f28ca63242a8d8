"""The gradients of a PyMC model at the draws of a trace, whichever sampler drew it."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from streamcv.adapters.pymc.model import Compiled, Point, plain
from streamcv.extras import require
from streamcv.finished import labelled
from streamcv.finished.trace import Scores, Trace
from streamcv.state import Array

_OTHER_STEPS = ("accept", "accepted", "nstep_in", "p_jump", "scaling")
"""Statistics of steps that move the point after NUTS has noted its log density."""
# Conventions, for the checks that the model is the one that drew the trace. Each draw compared
# costs a gradient. The tolerances leave room for rounding in float32 (epsilon 1e-7) and float64.
_DRAWS_TO_COMPARE = 40
_DATA_TOLERANCE = 1e-6
_ABSOLUTE_GAP, _RELATIVE_GAP_IN_FLOAT32, _RELATIVE_GAP = 1e-6, 1e-5, 1e-10
_CHANGED = "If pm.set_data was called after sampling, put the data back first"


def is_model(model: Any) -> bool:
    return "pymc" in sys.modules and isinstance(model, sys.modules["pymc"].Model)


def add_scores(trace: Trace, data: Any, model: Any) -> None:
    posterior = labelled.posterior_of(data)
    if missing := [rv.name for rv in model.free_RVs if rv.name not in posterior]:
        raise ValueError(
            f"the trace lacks the model's variable {missing[0]!r}, and a gradient needs them all. "
            "Pass the whole trace, and choose what to report with select="
        )
    _compare_data(data, model)
    point, compiled = _points(posterior, model), Compiled(model, values=False, gradient=True)
    if compiled.reason or trace.alerts:
        trace.hint = trace.hint if trace.alerts else f"{compiled.reason}."
        return
    if not model.discrete_value_vars:
        _compare_levels(data, trace, lambda chain, draw: compiled.level(point(chain, draw)))

    def at(chain: int, which: slice) -> list[Array]:
        draws = range(which.start, which.stop)
        rows = compiled.rows([point(chain, draw) for draw in draws])
        return np.hsplit(rows, len(compiled.coordinates) * np.array([1, 2][: 1 + bool(moments)]))

    def positions(name: str, size: int) -> Array:
        """None are given if the trace has its axes in another order than the model."""
        dims = [dim for dim in posterior[name].dims if dim not in ("chain", "draw")]
        wanted = list(model.named_vars_to_dims.get(name, dims))
        moved = set(wanted) == set(dims) and wanted != dims
        return np.full(size, -1) if moved else trace.values.start_of(name) + np.arange(size)

    moments, trace.alerts = compiled.moments(positions), compiled.notes
    trace.scores = Scores(
        compiled.coordinates, at, compiled.parameters, compiled.density, moments=moments
    )


def _points(posterior: Any, model: Any) -> Callable[[int, int], Point]:
    """From a chain and a draw to the sampler's own point. A transform can depend on others."""
    pytensor = require("pytensor", "pymc")
    given = {rv: rv.type() for rv in model.free_RVs}
    transforms = [model.rvs_to_transforms[rv] for rv in given]
    forward = [
        own.forward(rv, *rv.owner.inputs) if own else rv
        for rv, own in zip(given, transforms, strict=True)
    ]
    replaced = require("pytensor.graph.replace", "pymc").clone_replace(forward, given)
    forward = list(map(plain, replaced))
    convert = pytensor.function(list(given.values()), forward, on_unused_input="ignore")
    arrays, shapes = [], model.eval_rv_shapes()
    for rv in given:
        dims = model.named_vars_to_dims.get(rv.name, ())
        own = posterior[rv.name]
        if dims and set(dims) <= set(own.dims):
            own = own.transpose("chain", "draw", *dims)
        arrays.append(np.asarray(own.transpose("chain", "draw", ...).values, rv.dtype))
        if (shape := arrays[-1].shape[2:]) != tuple(shapes[rv.name]):
            raise ValueError(
                f"{rv.name} has shape {shape} in the trace, but not in the model. {_CHANGED}"
            )
    names = [model.rvs_to_values[rv].name for rv in given]

    def point(chain: int, draw: int) -> Point:
        values = convert(*(array[chain, draw, ...] for array in arrays))
        return dict(zip(names, values, strict=True))

    return point


def _compare_data(data: Any, model: Any) -> None:
    """The data that the trace was drawn with, as far as it records them."""
    ancestors = require("pytensor.graph", "pymc").ancestors
    observed = {rv.name: model.rvs_to_values[rv] for rv in model.observed_RVs}
    used = set(ancestors([*model.basic_RVs, *model.potentials, *observed.values()]))
    constants = {each.name: each for each in model.data_vars if each in used}
    for name, variables in (("observed_data", observed), ("constant_data", constants)):
        stored = labelled.group(data, name)
        for key in set(variables) & set(() if stored is None else stored.data_vars):
            own = variables[key]
            now = own.get_value() if hasattr(own, "get_value") else getattr(own, "data", None)
            then = stored[key].values.ravel()
            if now is not None and not (
                np.size(now) == len(then)
                and np.allclose(np.ravel(now), then, _DATA_TOLERANCE, 0, equal_nan=True)
            ):
                raise ValueError(f"the model's data for {key!r} are not the trace's. {_CHANGED}")


def _compare_levels(data: Any, trace: Trace, level: Callable[[int, int], float]) -> None:
    posterior = labelled.posterior_of(data)
    stored = labelled.statistic(data, posterior, "lp", "logp")
    chain, span = max(enumerate(trace.spans), key=lambda pair: len(pair[1]))
    compound = labelled.statistic(data, posterior, *_OTHER_STEPS) is not None
    if stored is None or stored.ndim != 2 or compound or len(span) < 2:
        return
    draws = list(span[:: max(len(span) // _DRAWS_TO_COMPARE, 1)])
    then, now = stored.values[chain, draws], np.array([level(chain, draw) for draw in draws])
    # Samplers differ in the sign and the constant, and some work in float32.
    gaps = [np.median(np.abs(gap - np.median(gap))) for gap in (now - then, now + then)]
    single = (then.astype(np.float32) == then).all()
    relative = _RELATIVE_GAP_IN_FLOAT32 if single else _RELATIVE_GAP
    if not min(gaps) <= _ABSOLUTE_GAP + relative * np.abs(then).max():
        raise ValueError(
            "model did not draw this trace: its log density is not the one that the sampler "
            f"recorded. {_CHANGED}"
        )
