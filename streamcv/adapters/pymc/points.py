"""PyMC's points as bytes, which no later step can change, and which are quick to join."""

from collections.abc import Callable, Iterable, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from streamcv.adapters.pymc.labels import Point
from streamcv.state import Array


class Points:
    """Like the `first`, with the variables in its order. `dtype` is for all of them together."""

    def __init__(self, first: Point, dtype: str) -> None:
        self._names, self._dtype = tuple(first), dtype
        # Of one name, an itemgetter would give no tuple.
        self._values: Callable[[Any], Iterable[Any]] = (
            itemgetter(*first) if len(first) > 1 else dict.values
        )
        self._record = np.dtype([(name, each.dtype, each.shape) for name, each in first.items()])
        self._size = self._record.itemsize

    def packed(self, point: Point) -> bytes:
        parts = []
        for name in self._names:
            kind = self._record[name]
            parts.append(np.asarray(point[name], kind.base).tobytes())
            if len(parts[-1]) != kind.itemsize:
                raise ValueError(f"{name} has changed its shape since the model was compiled")
        return b"".join(parts)

    def packed_from_nuts(self, point: Point) -> bytes:
        """Its arrays are new and have the model's types, so they need no conversion."""
        data = b"".join(self._values(point))
        return data if len(data) == self._size else self.packed(point)

    def unpacked(self, data: bytes) -> Point:
        record = np.frombuffer(data, self._record)
        return {name: np.array(record[name][0]) for name in self._names}

    def joined(self, points: Sequence[bytes]) -> Array:
        """A row for each. Numba takes only arrays that can be written."""
        records = np.frombuffer(bytearray().join(points), self._record)
        return np.ascontiguousarray(structured_to_unstructured(records, self._dtype))
