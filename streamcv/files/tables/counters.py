"""Telling a step counter from a parameter that has the name of one."""

import re
from typing import Literal

import numpy as np

from streamcv.state import Array

RESERVED = (".iteration", "iter__", ".draw", "draw__")
"""No parameter has these names."""
NAMES = (
    *RESERVED,
    *("state", "sample", "gen", "generation", "iteration", "iterations", "iter", "draw", "step"),
)
# Conventions. A column is judged after so many changes: fewer could rise evenly by chance, and more
# delay the first estimate. A counter has its usual stride in this share of them, which leaves room
# for gaps and resumed runs.
FEWEST_MOVES, _USUAL_SHARE = 8, 0.75
# A step is shared if, between these quantiles, every step has the same number of rows.
_MIDDLE = 0.2, 0.8
# n independent draws among R values repeat about n² / 2R times. Where so many repeats were due and
# none came, the values were dealt out, as steps are: a parameter has that chance e⁻¹⁰.
_REPEATS_DUE = 10
# A counter may fall so often where runs follow each other.
_MOST_RESTARTS = 2
# Of so many first rows, a column that goes up and down has the look of shuffled steps if over this
# share, and over so many, are different. A discrete parameter seldom has.
_ROWS_TO_JUDGE, _VARIED_SHARE, _FEWEST_VARIED = 2000, 0.25, 50

Behaviour = Literal["counts", "unordered", "scattered", "shared", "other"]


def rank(name: str) -> int | None:
    """The likelier a counter, the lower. ArviZ's tables may name theirs "('draw', '')"."""
    plain = re.sub(r"^\W*?([\w.]+)\W*$", r"\1", name[:30]).lower()
    return NAMES.index(plain) if plain in NAMES else None


def behaviour(values: Array, chains: Array, *, final: bool, sure: bool) -> Behaviour | None:
    """How a column behaves in each chain, or None if it takes more rows to tell.

    It "counts" if it mostly rises by one stride. It is "unordered" if it has each step once, out of
    order, and "scattered" if it only looks so. It is "shared" if several rows have each step.
    `sure` says that it is known to be the counter.
    """
    if not (values == np.round(values)).all() or np.isinf(values).any():
        return "other"
    order = np.argsort(chains, kind="stable")
    changes = np.diff(values[order])[np.diff(chains[order]) == 0]
    moves, falls = changes[changes != 0], np.count_nonzero(changes < 0)
    if not len(moves):
        return ("other" if len(changes) else "counts") if final else None
    once = falls > _MOST_RESTARTS and not has_repeats(chains, values)
    if once and (sure or _were_dealt(values, chains)):
        return "unordered"
    strides, counts = np.unique(moves, return_counts=True)
    regular = strides[counts.argmax()] > 0 and counts.max() >= _USUAL_SHARE * len(moves)
    if len(moves) < FEWEST_MOVES and not final:
        return None
    if regular and len(moves) >= _USUAL_SHARE * len(changes):
        return "counts"
    # A parameter that drifts upwards stays for stretches of uneven length.
    stays = np.diff(np.flatnonzero(changes))
    if regular and len(stays) > 2 and np.ptp(np.quantile(stays, _MIDDLE)) == 0:
        return "shared"
    some = values[:_ROWS_TO_JUDGE]
    varied = len(np.unique(some)) > max(_VARIED_SHARE * len(some), _FEWEST_VARIED)
    if varied and not falls and len(moves) == len(changes):
        # Steps that were thinned at random, and sorted.
        return "counts"
    return "scattered" if varied and falls > _VARIED_SHARE * len(moves) else "other"


def has_repeats(chains: Array, values: Array) -> bool:
    if (np.diff(values) > 0).all():
        return False
    return len(np.unique(chains + 1j * values)) < len(values)


def _were_dealt(values: Array, chains: Array) -> bool:
    offsets = (values - values.min()).clip(0, 2**53).astype(np.int64)
    possible = offsets.max() / np.gcd.reduce(offsets) + 1
    return bool((np.bincount(chains) ** 2.0).sum() / (2 * possible) > _REPEATS_DUE)
