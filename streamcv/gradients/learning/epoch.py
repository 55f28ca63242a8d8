"""The life of one model after the buffer has filled."""

from typing import NamedTuple

import numpy as np

from streamcv.gradients.learning.pending import Pending
from streamcv.state import Array

# Two primes, which stagger the sample so that its rows are not all one chain's or one walker's.
_STAGGER, _STAGGER_DIVISOR = 7919, 101


class Epoch(NamedTuple):
    """The rows that one model treats, and the evenly spaced sample of them that fits the next."""

    rows: int
    stride: int
    seen: int = 0
    sample: tuple[Pending, ...] = ()
    under: Array | float = 0.0
    """By target and node, the rows at or under it, by the controlled series."""
    counted: int = 0
    """The rows that `under` is of. Each model has its own nodes, and starts them afresh."""

    @property
    def is_over(self) -> bool:
        return self.seen >= self.rows

    def next(self) -> "Epoch":
        return Epoch(2 * self.rows, 2 * self.stride)

    def after(self, rows: Pending, under: Array | float | None) -> "Epoch":
        """`under` is None if an earlier model treated them."""
        now = self._replace(seen=self.seen + rows.size)
        if under is not None:
            now = now._replace(under=self.under + under, counted=self.counted + rows.size)
        if self.is_over:
            return now
        block, offset = np.divmod(self.seen + np.arange(rows.size), self.stride)
        chosen = rows.part(offset == block * _STAGGER // _STAGGER_DIVISOR % self.stride)
        return now._replace(sample=(*self.sample, chosen))
