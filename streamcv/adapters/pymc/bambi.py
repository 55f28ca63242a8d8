"""Bambi, which reports other variables than its PyMC model samples.

It samples the intercept of centred predictors, α + x̄ᵀβ, and reports α. For a group effect it
samples an offset, the effect over its sd, and by default drops that. It also drops the likelihood's
own parameters, which have an entry for each observation.
"""

import gc
import sys
from typing import Any, NamedTuple

from streamcv.extras import require


class _Centring(NamedTuple):
    intercept: str
    terms: list[str]
    means: Any
    """Of the columns of those terms."""


def is_model(model: Any) -> bool:
    return "bambi" in sys.modules and isinstance(model, sys.modules["bambi"].Model)


def pymc_model(model: Any) -> Any:
    """Of a Bambi model, which is built if need be. Any other is given back."""
    if not is_model(model):
        return model
    if not model.built:
        model.build()
    return model.backend.model


def backend_of(model: Any) -> Any:
    """What Bambi built a PyMC model from, or None. The model does not say, so all are looked at."""
    if not (module := sys.modules.get("bambi.backend.pymc")):
        return None
    backends = (each for each in gc.get_objects() if type(each) is module.PyMCModel)
    return next((each for each in backends if each.model is model), None)


def as_reported(outputs: dict[str, Any], backend: Any) -> dict[str, Any]:
    """From the graph of each variable, by name."""
    pt, outputs = require("pytensor.tensor", "pymc"), dict(outputs)
    for name, terms, means in _centrings(backend):
        axes = outputs[name].ndim + 1
        slopes = [pt.atleast_Nd(outputs[term], n=axes) for term in terms]
        outputs[name] = outputs[name] - pt.dot(means, pt.concatenate(slopes))
    hidden = {*_offsets(backend.model), *_likelihood_parameters(backend)}
    return {name: own for name, own in outputs.items() if name not in hidden}


def as_sampled(posterior: Any, backend: Any) -> Any:
    restored = {
        name: posterior[effect] / posterior[sd]
        for name, (effect, sd) in _offsets(backend.model).items()
        if name not in posterior and effect in posterior and sd in posterior
    }
    for name, terms, means in _centrings(backend):
        if all(each in posterior for each in (name, *terms)):
            own, weights = posterior[name], iter(means)
            for term in map(posterior.get, terms):
                levels = [dim for dim in term.dims if dim not in posterior[name].dims]
                for slope in term.transpose(*levels, ...) if levels else [term]:
                    own = own + next(weights) * slope.reset_coords(drop=True)
            restored[name] = own
    return posterior.assign(restored)


def _centrings(backend: Any) -> list[_Centring]:
    from bambi.utils import get_aliased_name

    return [
        _Centring(
            get_aliased_name(each.component.intercept_term),
            list(map(get_aliased_name, each.component.common_terms.values())),
            each.design_matrix_without_intercept.mean(axis=0),
        )
        for each in backend.distributional_components.values()
        if getattr(each, "design_matrix_without_intercept", None) is not None
    ]


def _likelihood_parameters(backend: Any) -> list[str]:
    variables = backend.model.named_vars_to_dims.items()
    return [name for name, dims in variables if "__obs__" in dims]


def _offsets(model: Any) -> dict[str, tuple[str, str]]:
    """By its name, the effect that is an offset times an sd, and that sd."""
    ancestors, named, found = require("pytensor.graph", "pymc").ancestors, model.named_vars, {}
    for name in (rv.name for rv in model.free_RVs if rv.name.endswith("_offset")):
        if (effect := named.get(name.removesuffix("_offset"))) is not None:
            others = [own for own in named.values() if own is not effect]
            used = {each.name for each in ancestors([effect], others) if each in others}
            if len(sds := used - {name}) == 1:
                found[name] = effect.name, sds.pop()
    return found
