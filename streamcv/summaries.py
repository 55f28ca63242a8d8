"""`streamcv.summary`, the one call for a run that is over."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any

from streamcv.adapters import registry
from streamcv.adapters.sampler import Arguments
from streamcv.controls.stein import checked_order
from streamcv.finished import arrays, files, gibbs, labelled, stores, trace
from streamcv.inference import Discard, Options
from streamcv.names import as_patterns
from streamcv.progress import Bar
from streamcv.result import Estimate
from streamcv.state import checked_names, whole_number

_MODELS = " or ".join(each.title for each in registry.MODELS)
_ARVIZ_HINT = f"For a gain, pass {_MODELS} as model=, or z= and gradient=."


def summary(
    draws: Any,
    *,
    z: Any = None,
    gradient: Any = None,
    model: Any = None,
    names: Sequence[str] | None = None,
    bounds: Any = None,
    overhead: float = 0.2,
    select: str | Sequence[str] = (),
    order: int | str = "auto",
    warmup: int = 0,
    discard: Discard = 0.0,
    progress: bool = True,
) -> Estimate:
    """The estimate of a finished run, adjusted wherever there are gradients to be had.

    Parameters
    ----------
    draws
        ArviZ data; a NumPyro `MCMC`; a `CmdStanMCMC`; an emcee sampler or backend; an array or a
        dict of arrays shaped (chain, draw, …); a data frame; or files that `streamcv follow` reads.
    z, gradient
        The unconstrained draws and +∇ log π there, shaped (chain, draw, …) too. For emcee,
        `gradient`, `bounds` and `overhead` are those of its `Monitor`.
    model
        The PyMC model that drew the ArviZ data, the log density of an emcee backend, or the
        `streamcv.gibbs.Gibbs` whose blocks are in a dict of arrays or in ArviZ data.
    names
        For the columns of an array, or emcee's coordinates.
    select, order
        As for an adapter.
    warmup, discard
        First draws of each chain to leave out, beyond any that are marked as warm-up; and then a
        share of the rest, or "auto" for any transient.
    progress
        Whether long work shows a bar.

    Examples
    --------
    >>> import numpy as np
    >>> rate = np.random.default_rng(0).gamma(5, size=(4, 500))
    >>> estimate = summary({"rate": rate}, z=np.log(rate), gradient=5 - rate)
    >>> print(estimate.plain.round(2), estimate.mean.round(2))
    [5.01] [5.]
    """
    choices = trace.Choices(
        as_patterns(select),
        checked_order(order),
        whole_number("warmup", warmup),
        Options(discard=discard).discard,
    )
    names = None if names is None else checked_names("names", names)
    given = Arguments(z, gradient, model, names, bounds, overhead, choices.order)
    with ExitStack() as opened:
        bar, paths = opened.enter_context(Bar(progress)), files.paths_of(draws)
        if paths and (stored := stores.among(paths.draws)):
            draws, paths = stores.opened(stored, opened), None
        found: trace.Trace | files.Paths
        if paths:
            _allow(given, "files" if paths.draws else "a data frame")
            found = paths
        elif gibbs.is_model(model):
            _allow(given, "a Gibbs model", "model")
            found = _of_states(draws, given)
            gibbs.add_model(found, model, choices)
        elif result := next((each for each in registry.RESULTS if each.recognises(draws)), None):
            _allow(given, result.title, *result.arguments)
            found = result.load(draws, given)
        else:
            found = _of_arrays(draws, given)
        if isinstance(found, files.Paths):
            return files.estimate(found, registry.FORMATS, choices, bar)
        return trace.estimate(found, choices, bar)


def _of_states(draws: Any, given: Arguments) -> trace.Trace:
    if not (labelled.recognises(draws) or isinstance(draws, Mapping)):
        raise ValueError(
            "with a Gibbs model, draws must be ArviZ data or a dict with an array for each block, "
            f"not {type(draws).__name__}"
        )
    return _of_arrays(draws, given._replace(model=None))


def _of_arrays(draws: Any, given: Arguments) -> trace.Trace:
    found = _of_arviz(draws, given) if labelled.recognises(draws) else _of_plain(draws, given)
    if given.z is not None or given.gradient is not None:
        found.scores = arrays.scores(given.z, given.gradient, found.values)
    return found


def _of_plain(draws: Any, given: Arguments) -> trace.Trace:
    _allow(given, "arrays", "z", "gradient", "names")
    found = arrays.trace(draws)
    if (names := given.names) is not None:
        if len(names) != len(found.values.names):
            raise ValueError(f"names has {len(names)} entries for {len(found.values.names)} values")
        found.values.names = list(names)
    return found


def _of_arviz(data: Any, given: Arguments) -> trace.Trace:
    if given.model is None:
        _allow(given, "ArviZ data", "z", "gradient")
    else:
        _allow(given, "ArviZ data with a model", "model")
    found = labelled.trace(data, registry.WRITERS, _ARVIZ_HINT)
    if given.model is not None and given.order != "0":
        kind = next((each for each in registry.MODELS if each.recognises(given.model)), None)
        if kind is None:
            raise ValueError(
                f"with ArviZ data, model must be {_MODELS}, not {type(given.model).__name__}"
            )
        kind.add_scores(found, data, given.model)
    return found


def _allow(given: Arguments, kind: str, *allowed: str) -> None:
    for argument in ("z", "gradient", "model", "names", "bounds"):
        if getattr(given, argument) is not None and argument not in allowed:
            raise ValueError(f"{argument}= does not apply to {kind}")
