"""The evenly spaced draws that each chain keeps, for quantiles, traces and ArviZ."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from streamcv.extras import require
from streamcv.inference.series.batches import common_length
from streamcv.state import Array, Span, Window

# Conventions. An estimate keeps at most so many chains and values (8 MiB) for its trace plot.
_CHAINS_TO_PLOT, _VALUES_TO_PLOT = 8, 2**20


def evenly_spaced(windows: list[Window]) -> list[Array]:
    """Each chain's thinned trace, at one spacing for all."""
    length = common_length(windows)
    strides = [length // window.batch_length for window in windows]
    return [w.trace[stride - 1 :: stride] for w, stride in zip(windows, strides, strict=True)]


def to_arviz(names: Iterable[str], windows: dict[str, Window]) -> Any:
    """ArviZ needs equal lengths: chains under half the longest are left out, the rest cut."""
    arviz = require("arviz", "arviz")
    if not windows:
        raise ValueError("there are no draws yet")
    traces = dict(zip(windows, evenly_spaced(list(windows.values())), strict=True))
    longest = max(map(len, traces.values()))
    kept = {label: trace for label, trace in traces.items() if 2 * len(trace) >= longest}
    length = min(map(len, kept.values()))
    draws = np.array([trace[:length] for trace in kept.values()])
    posterior = {_variable(name): draws[..., index] for index, name in enumerate(names)}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(posterior=posterior, coords={"chain": list(kept)})
    return arviz.from_dict({"posterior": posterior}, coords={"chain": list(kept)})


def _variable(name: str) -> str:
    """xarray reserves the names of dimensions, and the slash."""
    return f"{name}_" if name in ("chain", "draw") else name.replace("/", "∕")


def for_plots(spans: list[Span]) -> list[tuple[Array, Array]]:
    """Of each of the first chains: the numbers of some evenly spaced draws, and those draws."""
    found = []
    for span in (spans := spans[:_CHAINS_TO_PLOT]):
        summary, layout = span.summary, span.summary.layout
        length, most = summary.batch_length, max(_VALUES_TO_PLOT // (layout.m * len(spans)), 32)
        first = span.first * summary.segment_length // length
        batches = np.arange(first, first + span.n // length)
        batches = batches[:: max(-(-len(batches) // most), 1)]
        values = summary.batches.rows(batches, slice(layout.m + layout.k, None))
        found.append(((batches + 1) * length // layout.walkers, values))
    return found
