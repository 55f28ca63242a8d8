"""Keeping rows for later with as few copies as possible.

Fresh memory costs a sampler more in page faults than all else that is done with a wide row. Rows
that lie in a `bytes` object can never change, so all who keep them may share it.
"""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from numpy.lib.stride_tricks import as_strided

from streamcv.state.layout import Array

# A convention. A smaller share of each row is copied, or it would keep all the rest alive.
_LEAST_SHARE = 1 / 3


def stacked(parts: Sequence[Array], width: int) -> Array:
    """These rows, or tables of them, as one table that can never change."""
    if wrong := {part.shape[-1] for part in parts} - {width}:
        raise ValueError(f"a row has {wrong.pop()} values where the others have {width}")
    if len(parts) == 1 and parts[0].dtype == float and parts[0].ndim == 2 and _is_fixed(parts[0]):
        return parts[0]
    data = b"".join(np.ascontiguousarray(part, float).data for part in parts if part.size)
    return np.frombuffer(data).reshape(-1, width)


def kept(*columns: Array) -> Array:
    """These tables side by side, safe from any later change to them."""
    return np.hstack(columns) if (view := shared(*columns)) is None else view


def shared(*columns: Array) -> Array | None:
    """The same, if it needs no copy."""
    first, *rest = parts = [part for part in columns if part.shape[1]] or columns[:1]
    edges = [*accumulate((part.shape[1] for part in parts), initial=0)]
    adjacent = all(
        part.base is first.base
        and part.strides == first.strides
        and part.ctypes.data == first.ctypes.data + edge * first.strides[1]
        for part, edge in zip(rest, edges[1:], strict=False)
    )
    most_of_it = edges[-1] * first.strides[1] >= _LEAST_SHARE * first.strides[0]
    if _is_fixed(first) and adjacent and most_of_it:
        return as_strided(first, (len(first), edges[-1]), first.strides, writeable=False)
    return None


def packed(*arrays: Array) -> memoryview:
    """Their entries in turn, row by row and little-endian. Each is copied only once."""
    data, start = np.empty(sum(array.nbytes for array in arrays), np.uint8), 0
    for array in arrays:
        np.ndarray(array.shape, array.dtype.newbyteorder("<"), data, start)[...] = array
        start += array.nbytes
    return data.data


def _is_fixed(table: Array) -> bool:
    return isinstance(getattr(table.base, "base", None), bytes)
