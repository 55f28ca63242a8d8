"""The rows that a check is made on.

Each row gets a uniform key, and is kept while its key is under a share. The share is halved
whenever the sample is too large, so all rows so far have the same chance of being in it.
"""

import numpy as np

from streamcv.gradients.checks import thresholds
from streamcv.state import Array


class Sample:
    """A bounded random sample of rows, in order. How they were cut into blocks does not matter."""

    def __init__(self, width: int) -> None:
        self.seen, self._share = 0, 1.0
        fitting = min(thresholds.MOST_SAMPLE_ROWS, thresholds.MOST_SAMPLE_VALUES // max(width, 1))
        self._most = max(fitting, thresholds.FEWEST_SAMPLE_ROWS)
        self._rng, self._parts = np.random.default_rng(0), [np.empty((0, width + 1))]

    def add(self, *columns: Array) -> None:
        """Rows that are made of these, side by side."""
        keys = self._rng.random((len(columns[0]), 1))
        kept = slice(None) if self._share == 1 else np.flatnonzero(keys < self._share)
        drawn, self.seen = (
            np.hstack([part[kept] for part in (*columns, keys)]),
            self.seen + len(keys),
        )
        if (finite := np.asarray(np.isfinite(drawn).all(axis=1))).any():
            self._parts.append(drawn if finite.all() else drawn[finite])
        while sum(map(len, self._parts)) > self._most:
            self._share /= 2
            self._parts = [np.vstack([part[part[:, -1] < self._share] for part in self._parts])]

    def later_half(self) -> Array:
        """The earlier rows may be far from the posterior."""
        rows = np.vstack(self._parts)
        return rows[len(rows) // 2 :, :-1]
