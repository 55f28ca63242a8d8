"""From whatever `summary` is given to an estimate, by way of the sampler that knows it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from streamcv.adapters import registry
from streamcv.adapters.sampler import Arguments
from streamcv.finished import arrays, choosing, files, gibbs, labelled, trace
from streamcv.finished.choosing import Wanted
from streamcv.finished.trace import Choices, Trace, Variables
from streamcv.progress import Bar
from streamcv.result import Estimate

_MODELS = " or ".join(each.title for each in registry.MODELS)
_ARVIZ_HINT = f"For a gain, pass {_MODELS} as model=, or z= and gradient=."


def estimate(
    draws: Any, given: Arguments, group: str, choices: Choices, wanted: Wanted, bar: Bar
) -> Estimate:
    if group != "posterior" and not labelled.recognises(draws):
        raise ValueError("group= applies only to ArviZ data")
    gibbs_model, reported = given.model if gibbs.is_model(given.model) else None, None
    found: Trace | files.Paths
    if isinstance(draws, files.Paths):
        _allow(given, *(("files", "model", "data") if draws.draws else ["a data frame"]))
        if given.model is None and given.data is not None:
            raise ValueError("data= goes with model=")
        found = draws._replace(model=given.model, data=given.data)
    elif gibbs_model and not (labelled.recognises(draws) or isinstance(draws, Mapping)):
        raise ValueError(
            "with a Gibbs model, draws must be ArviZ data or a dict with an array for each block, "
            f"not {type(draws).__name__}"
        )
    elif result := next((each for each in registry.RESULTS if each.recognises(draws)), None):
        _allow(given, result.title, *result.arguments)
        found = result.load(draws, given)
    else:
        if gibbs_model:
            _allow(given, "a Gibbs model", "model")
            given = given._replace(model=None, order="0")
        if labelled.recognises(draws):
            found, reported = _of_arviz(draws, given, group, wanted.coords)
            kept = {dim: own for dim, own in wanted.coords.items() if dim not in ("chain", "draw")}
            wanted = wanted._replace(coords=kept)
        else:
            found = _of_arrays(draws, given)
    if isinstance(found, files.Paths):
        return files.estimate(found, registry.FORMATS, choices, wanted, bar)
    choices = choosing.for_trace(found, reported, choices, wanted, is_gibbs=bool(gibbs_model))
    if gibbs_model:
        gibbs.add_model(found, gibbs_model, choices)
    return trace.estimate(found, choices, bar)


def _of_arrays(draws: Any, given: Arguments) -> Trace:
    kind = next((each for each in registry.MODELS if each.recognises(given.model)), None)
    if kind and kind.takes_arrays and isinstance(draws, Mapping):
        _allow(given, "arrays with a model", "model", "data")
        found = arrays.trace(draws)
        if given.order != "0":
            kind.add_scores(found, None, given)
        return found
    _allow(given, "arrays", "z", "gradient", "names")
    found = _with_given_scores(arrays.trace(draws), given)
    if (names := given.names) is not None:
        if len(names) != len(found.values.names):
            raise ValueError(f"names has {len(names)} entries for {len(found.values.names)} values")
        found.values.names = list(names)
    return found


def _of_arviz(
    data: Any, given: Arguments, group: str, coords: Mapping[str, Any]
) -> tuple[Trace, Variables | None]:
    """The trace and, if that is the posterior's but another group is wanted, that group's draws."""
    if given.model is None:
        _allow(given, "ArviZ data", "z", "gradient")
    else:
        _allow(given, "ArviZ data with a model", "model", "data")
    own, reported = labelled.named_group(data, group), None
    posterior = own if group == "posterior" else labelled.group(data, "posterior")
    is_along = group in labelled.ALONG_THE_POSTERIOR and posterior is not None
    is_along = is_along and all(
        np.array_equal(own[dim], posterior[dim]) for dim in ("chain", "draw")
    )
    if group != "posterior" and not is_along:
        own = labelled.named_group(labelled.some_draws(data, coords, group), group)
        hint = f"The posterior's controls do not apply to the group {group}."
        return _with_given_scores(labelled.trace(own, (), hint), given), None
    data = labelled.some_draws(data, coords, "posterior", group)
    found = _with_given_scores(labelled.trace(data, registry.WRITERS, _ARVIZ_HINT), given)
    if is_along:
        reported = labelled.trace(labelled.named_group(data, group), (), "").values
        if found.walkers > 1:
            reported = reported.as_one_chain()
    if given.order != "0":
        _add_model(found, data, given)
    return found, reported


def _add_model(found: Trace, data: Any, given: Arguments) -> None:
    if given.model is not None:
        kind = next((each for each in registry.MODELS if each.recognises(given.model)), None)
        if kind is None:
            raise ValueError(
                f"with ArviZ data, model must be {_MODELS}, not {type(given.model).__name__}"
            )
        kind.add_scores(found, data, given)
    for kind in registry.MODELS if given.model is None and not found.scores else ():
        if (model := kind.at_hand()) is not None:
            try:
                kind.add_scores(found, data, given._replace(model=model, is_guessed=True))
            except ValueError as error:
                found.hint = f"The model in context is not used: {error}. {found.hint}"


def _with_given_scores(found: Trace, given: Arguments) -> Trace:
    if given.z is not None or given.gradient is not None:
        found.scores = arrays.scores(given.z, given.gradient, found.values)
    return found


def _allow(given: Arguments, kind: str, *allowed: str) -> None:
    for argument in ("z", "gradient", "model", "data", "names", "bounds"):
        if getattr(given, argument) is not None and argument not in allowed:
            raise ValueError(f"{argument}= does not apply to {kind}")
