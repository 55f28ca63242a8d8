"""Working memory for the loops that every row passes through.

It is reused, since fresh memory costs more in page faults than the sums. And each row begins on a
cache line, without which products of rows take a third longer.
"""

import threading

import numpy as np

from streamcv.state.layout import Array

# Values in a cache line.
_LINE = 8


class _Memory(threading.local):
    values = np.empty(0)


_memory = _Memory()


def table(rows: int, columns: int) -> Array:
    """With so many columns or a few more. It is this thread's until it next calls."""
    stride, values = -(-columns // _LINE) * _LINE, _memory.values
    if len(values) < rows * stride:
        values = _memory.values = _aligned(rows * stride)
    return values[: rows * stride].reshape(rows, stride)


def sums(values: Array) -> Array:
    """Along the last axis. A product with ones is quicker than `np.sum`."""
    count = values.shape[-1]
    return np.vecdot(values, _ONES[:count]) if count <= len(_ONES) else values.sum(axis=-1)


def _aligned(count: int) -> Array:
    values = np.zeros(count + _LINE)
    start = -values.ctypes.data // values.itemsize % _LINE
    return values[start : start + count]


_ONES = _aligned(2**12)
_ONES[:] = 1
