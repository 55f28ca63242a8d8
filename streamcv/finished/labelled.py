"""ArviZ data: an InferenceData, a DataTree, or the posterior group of either."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamcv.extras import require
from streamcv.finished.trace import Trace, Variables
from streamcv.names import listing
from streamcv.state import Array

ALONG_THE_POSTERIOR = ("posterior_predictive", "predictions", "log_likelihood")
"""Groups with a value for each of its draws, which its controls therefore serve."""
_USED_GROUPS = (
    "sample_stats",
    "warmup_posterior",
    "observed_data",
    "constant_data",
    "log_likelihood",
)
# Conventions, which leave room for rounding in float32 (epsilon 1e-7) and float64.
_ABSOLUTE_GAP, _RELATIVE_GAP_IN_FLOAT32, _RELATIVE_GAP = 1e-6, 1e-5, 1e-10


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
        stacked = ". After arviz.extract, pass its to_dataframe()" * ("draw" in found.coords)
        raise ValueError(
            f"the posterior needs the dimensions chain and draw, not "
            f"{', '.join(found.dims)}{stacked}"
        )
    return in_order(found)


def in_order(dataset: Any) -> Any:
    """Shuffled draws would hide their correlation."""
    draws = dataset["draw"].values
    is_shuffled = draws.dtype.kind in "iu" and (draws[1:] < draws[:-1]).any()
    return dataset.sortby("draw") if is_shuffled and len(set(draws)) == len(draws) else dataset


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


def variables_of(dataset: Any) -> Variables:
    arrays, labels, dims = {}, {}, {}
    for name, variable in dataset.data_vars.items():
        # PyMC's transformed variables and Stan's own columns end so.
        is_own = str(name).endswith("__")
        if {"chain", "draw"} <= set(variable.dims) and variable.dtype.kind in "fiub" and not is_own:
            variable = variable.transpose("chain", "draw", ...)
            arrays[str(name)], dims[str(name)] = variable.values, list(map(str, variable.dims[2:]))
            labels[str(name)] = [variable.indexes.get(dim) for dim in variable.dims[2:]]
    return Variables(arrays, labels, dims)


def named_group(data: Any, name: str) -> Any:
    found = posterior_of(data) if name == "posterior" else group(data, name)
    if found is None:
        there = data.children if hasattr(data, "children") else getattr(data, "_groups", ())
        raise ValueError(f"the data have no group {name!r}; there are {listing(list(there), 9)}")
    if not {"chain", "draw"} <= set(found.dims):
        raise ValueError(f"the group {name!r} has no chains and draws to summarise")
    return in_order(found)


def some_draws(data: Any, coords: Mapping[str, Any], *groups: str) -> Any:
    """With only the chains and the draws that `coords` has, in these groups."""
    chosen = {dim: own for dim, own in coords.items() if dim in ("chain", "draw")}
    if not chosen:
        return data
    chosen = {k: own if isinstance(own, slice) else np.atleast_1d(own) for k, own in chosen.items()}
    found = {name: own for name in _USED_GROUPS if (own := group(data, name)) is not None}
    try:
        found |= {name: named_group(data, name).sel(chosen) for name in groups}
    except KeyError as error:
        raise ValueError(f"coords has a chain or a draw that the data lack: {error}") from None
    tree = require("xarray", "arviz").DataTree.from_dict(found)
    tree.attrs = data.attrs
    return tree


def levels_agree(now: Array, then: Array) -> bool:
    """Whether a model's log densities at some draws are those that the sampler recorded."""
    # Samplers differ in the sign and the constant, and some work in float32.
    gaps = [np.median(np.abs(gap - np.median(gap))) for gap in (now - then, now + then)]
    single = (then.astype(np.float32) == then).all()
    relative = _RELATIVE_GAP_IN_FLOAT32 if single else _RELATIVE_GAP
    return bool(min(gaps) <= _ABSOLUTE_GAP + relative * np.abs(then).max())


def trace(data: Any, writers: Sequence[Writer], hint: str) -> Trace:
    """`hint` is for data that none of the `writers` wrote."""
    values = variables_of(posterior := posterior_of(data))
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
