"""ArviZ data: an InferenceData, a DataTree, or the posterior group of either."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamcv.finished.trace import Trace, Variables
from streamcv.state import Array


class Writer(NamedTuple):
    """What is known of the ArviZ data that one sampler writes."""

    library: str
    """Its `inference_library` attribute."""
    hint: str
    """How the run could gain, should it have no controls."""
    shows_in: Callable[[Any], bool] = lambda data: False
    """Whether the data are its own, whatever that attribute says."""
    amend: Callable[[Trace, Any], Trace] = lambda found, data: found
    """The trace, from the general reading of the data and the data themselves."""


def recognises(draws: Any) -> bool:
    return type(draws).__module__.partition(".")[0] in ("arviz", "xarray")


def group(data: Any, name: str) -> Any:
    """As a Dataset, or None."""
    if hasattr(data, "children"):
        return data[name].to_dataset() if name in data.children else None
    return (
        getattr(data, name, None) if hasattr(data, "groups") and not hasattr(data, "dims") else None
    )


def posterior_of(data: Any) -> Any:
    found = group(data, "posterior")
    if found is None and hasattr(data, "dims"):
        named = {"name": data.name or "x"} if hasattr(data, "dtype") else {}
        found = data.to_dataset(**named) if hasattr(data, "to_dataset") else data
    if found is None or not found.data_vars:
        raise ValueError("the data have no posterior group")
    if not {"chain", "draw"} <= set(found.dims):
        raise ValueError(
            f"the posterior needs the dimensions chain and draw, not {', '.join(found.dims)}"
        )
    return found


def statistic(data: Any, posterior: Any, *names: str) -> Any:
    """The first of these in `sample_stats`, for the posterior's own chains and draws, or None."""
    stats = group(data, "sample_stats")
    for name in names if stats is not None else ():
        if name in stats.data_vars and {"chain", "draw"} <= set(stats[name].dims):
            own = stats[name]
            for dim in ("chain", "draw"):
                # The posterior alone may have been thinned or cut.
                if not np.array_equal(own[dim], posterior[dim]):
                    own = own.sel({dim: posterior[dim]})
            return own.transpose("chain", "draw", ...)
    return None


def attributes(data: Any) -> dict[str, Any]:
    stats = group(data, "sample_stats")
    return {**data.attrs, **({} if stats is None else stats.attrs), **posterior_of(data).attrs}


def trace(data: Any, writers: Sequence[Writer], hint: str) -> Trace:
    """`hint` is for data that none of the `writers` wrote."""
    posterior, arrays, labels = posterior_of(data), {}, {}
    for name, variable in posterior.data_vars.items():
        if {"chain", "draw"} <= set(variable.dims) and variable.dtype.kind in "fiub":
            variable = variable.transpose("chain", "draw", ...)
            arrays[str(name)] = variable.values
            labels[str(name)] = [variable.indexes.get(dim) for dim in variable.dims[2:]]
    # PyMC's transformed variables and Stan's own columns end so.
    values = Variables({key: own for key, own in arrays.items() if key[-2:] != "__"}, labels)
    writer = _writer_of(data, writers) or Writer("", hint)
    warmup = group(data, "warmup_posterior")
    found = Trace(
        values, hint=writer.hint, warmup=0 if warmup is None else warmup.sizes.get("draw", 0)
    )
    chains = [str(chain) for chain in posterior["chain"].values.tolist()]
    found.chain_names = chains if len(set(chains)) == len(chains) else ()
    found.divergent = _flags(
        statistic(data, posterior, "diverging", "divergent", "numerical_error")
    )
    found.derived = bool(writer.library) or group(data, "sample_stats") is not None
    found.spans = _spans(values, _flags(statistic(data, posterior, "tuning", "tune")))
    return writer.amend(found, data)


def _writer_of(data: Any, writers: Sequence[Writer]) -> Writer | None:
    library = str(attributes(data).get("inference_library", ""))
    named = next((each for each in writers if each.library == library), None)
    return next((each for each in writers if each.shows_in(data)), named)


def _flags(found: Any) -> Array | None:
    """Shaped (chain, draw). A compound step has one for each of its parts."""
    return None if found is None else (found.values > 0).reshape(*found.shape[:2], -1).any(axis=2)


def _spans(values: Variables, tuning: Array | None) -> list[range]:
    """A run that was ended early pads its shorter chains with NaN."""
    real = [array for array in values.arrays.values() if array.dtype.kind == "f"]
    drawn = np.full(values.shape, not real)
    for array in real:
        drawn |= ~np.isnan(array[(slice(None),) * 2 + (0,) * (array.ndim - 2)])
    tuning = np.zeros_like(drawn) if tuning is None else tuning
    starts, ends = (
        np.max(flags * np.arange(1, values.shape[1] + 1), 1, initial=0) for flags in (tuning, drawn)
    )
    return [range(min(start, end), end) for start, end in zip(starts, ends, strict=True)]
