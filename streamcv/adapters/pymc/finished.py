"""The gradients of a PyMC model at the draws of a trace, whichever sampler drew it."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from streamcv.adapters.pymc import bambi, same_model
from streamcv.adapters.pymc.model import Compiled, Point, plain
from streamcv.adapters.sampler import Arguments
from streamcv.alerts import about_draws
from streamcv.extras import require
from streamcv.finished import labelled
from streamcv.finished.trace import Scores, Trace
from streamcv.state import Array


def is_model(model: Any) -> bool:
    is_pymc = "pymc" in sys.modules and isinstance(model, sys.modules["pymc"].Model)
    return is_pymc or bambi.is_model(model)


def with_origin(found: Trace, data: Any) -> Trace:
    """PyMC gives the same kind of data for draws that are not a chain's."""
    posterior, stats = labelled.posterior_of(data), labelled.group(data, "sample_stats")
    if stats is not None and "log_marginal_likelihood" in stats:
        found.alerts = (about_draws.particles(),)
    elif (stats is None or not stats.data_vars) and "sampling_time" not in labelled.attributes(
        data
    ):
        found.alerts = (about_draws.approximate(),) * (posterior.sizes["chain"] == 1)
    found.hint = "Controls need draws from the posterior itself." if found.alerts else found.hint
    return found


def in_context() -> Any:
    pm = sys.modules.get("pymc")
    return pm and pm.Model.get_context(error_if_none=False)


def add_scores(trace: Trace, data: Any, given: Arguments) -> None:
    if given.data is not None:
        raise ValueError("data= does not apply to a PyMC model, which holds its own")
    posterior, model = labelled.posterior_of(data), bambi.pymc_model(given.model)
    # Only what has been through Bambi's `fit` has its variables as Bambi reports them.
    if labelled.attributes(data).get("modeling_interface") == "bambi":
        backend = bambi.backend_of(model)
        posterior = bambi.as_sampled(posterior, backend) if backend else posterior
    if missing := [rv.name for rv in model.free_RVs if rv.name not in posterior]:
        raise ValueError(
            f"the trace lacks the model's variable {missing[0]!r}, and a gradient needs them all. "
            "Pass the whole trace, and choose what to report with select="
        )
    same_model.compare_data(data, model)
    point = _points(posterior, model)
    if trace.alerts:
        return
    compiled = Compiled(model, values=False, gradient=True)
    if compiled.reason:
        trace.hint = f"{compiled.reason}."
        return
    checks = data, model, trace.spans, point, compiled.level
    if not (compiled.coordinates and same_model.compare_levels(*checks)) and given.is_guessed:
        raise ValueError("the trace has no log density by which to tell that it drew them")

    def at(chain: int, which: slice) -> list[Array]:
        draws = range(which.start, which.stop)
        rows = compiled.rows([compiled.points.packed(point(chain, draw)) for draw in draws])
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
    # A bound may be an observed variable, which would otherwise be drawn afresh.
    observed = {rv: rv.type.filter_variable(model.rvs_to_values[rv]) for rv in model.observed_RVs}
    replaced = require("pytensor.graph.replace", "pymc").clone_replace(forward, given | observed)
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
                f"{rv.name} has shape {shape} in the trace, but not in the model. "
                f"{same_model.CHANGED}"
            )
    names = [model.rvs_to_values[rv].name for rv in given]

    def point(chain: int, draw: int) -> Point:
        values = convert(*(array[chain, draw, ...] for array in arrays))
        return dict(zip(names, values, strict=True))

    return point
