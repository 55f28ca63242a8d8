"""Noticing draws that come twice with no step to say so, in bounded memory.

A run resumed with its saved random state repeats its draws, and may number them afresh. Each
stretch of a few moves gets a hash, and the hashes under a falling limit are kept.
"""

import numpy as np

from streamcv.state import Array

# All of these are conventions. Moves in a hashed stretch. Fewer would repeat by chance; more would
# miss a short overlap.
_MOVES = 8
# Hashes kept (32 KiB), and the repeats among them that count as a finding. Together they find an
# overlap of about 3 / 4096 of a long run or more.
_MOST_KEPT, _FEWEST_REPEATS = 4096, 3
# A sampler is taken for discrete unless over this share of its first moves are to new rows. So a
# repeat that begins among those moves is missed.
_ROWS_TO_JUDGE, _VARIED = 256, 0.9


class DuplicateRows:
    """For all the chains of a run."""

    def __init__(self) -> None:
        self._limit = np.uint64(2**64 - 1)
        self._kept = self._first = np.empty(0, np.uint64)
        self._recent: dict[str, Array] = {}
        self._repeats, self._chain = 0, ""

    @property
    def found_in(self) -> str | None:
        """A chain. Those of a discrete sampler, whose rows come again by chance, never count."""
        varied = len(np.unique(self._first)) > _VARIED * len(self._first)
        return self._chain if varied and self._chain else None

    def add(self, chain: str, values: Array) -> None:
        if self._chain:
            return
        bits, recent = values.view(np.uint64), self._recent.get(chain, self._kept[:0])
        factors = _mixed(np.arange(1, bits.shape[1] + 1, dtype=np.uint64)) | np.uint64(1)
        rows = np.r_[recent, (bits ^ (bits >> np.uint64(32))) @ factors]
        rows = rows[np.r_[True, rows[1:] != rows[:-1]]]
        if chain == next(iter(self._recent), chain):
            self._first = np.r_[
                self._first, rows[len(recent) :][: _ROWS_TO_JUDGE - len(self._first)]
            ]
        self._recent[chain], sums = rows[-_MOVES:].copy(), np.cumsum(_mixed(rows))
        stretches = sums[_MOVES:] - sums[:-_MOVES]
        # Neighbours share a sum if a row leaves the stretch as its equal enters.
        new = stretches[(stretches <= self._limit) & (rows[_MOVES:] != rows[:-_MOVES])]
        kept = np.union1d(self._kept, new)
        self._repeats += len(self._kept) + len(new) - len(kept)
        self._kept = kept[:_MOST_KEPT]
        if len(kept) > _MOST_KEPT:
            self._limit = self._kept[-1]
        if self._repeats >= _FEWEST_REPEATS:
            self._chain = chain


def _mixed(numbers: Array) -> Array:
    """The finaliser of SplitMix64 (Steele, Lea and Flood, 2014)."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        numbers = (numbers ^ (numbers >> np.uint64(shift))) * np.uint64(factor)
    return numbers ^ (numbers >> np.uint64(31))
