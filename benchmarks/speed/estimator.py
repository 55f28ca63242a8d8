"""The estimator in one process."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.speed.measure import Line, block, medians, seconds
from streamcv import ControlVariates


def blocks() -> Iterator[Line]:
    for m, k in ((1, 2), (7, 7), (10, 65), (1000, 20)):
        arrays, estimator = block(m, k), ControlVariates()
        x, update = np.hstack(arrays), partial(estimator.update_many, *arrays)
        # Time the long run, in which a segment holds many blocks.
        for _ in range(64):
            update()
        ours, bare = medians(update, partial(np.matmul, x.T, x), calls=max(2000 // x.shape[1], 3))
        yield Line(
            f"`update_many`, ({m}, {k})",
            seconds(ours),
            f"`X.T @ X`: {seconds(bare)}",
            ours / bare,
        )


def single_rows() -> Iterator[Line]:
    from river.covariance import EmpiricalCovariance

    rows, estimator, baseline = (
        list(zip(*block(7, 7), strict=True)),
        ControlVariates(),
        EmpiricalCovariance(),
    )
    named = [dict(enumerate(np.concatenate(row).tolist())) for row in rows[:200]]

    def update() -> None:
        for f, g, pg in rows:
            estimator.update(f, g, pg)

    def update_river() -> None:
        for row in named:
            baseline.update(row)

    ours, theirs = np.array(medians(update, update_river, calls=3)) / [len(rows), len(named)]
    yield Line(
        "`update`, one row, (7, 7)",
        seconds(ours),
        f"river: {seconds(theirs)}",
        ours / theirs,
    )


def get() -> Iterator[Line]:
    with warnings.catch_warnings(action="ignore"):
        import arviz

    short, long, stored = ControlVariates(), ControlVariates(), []
    for chain in range(4):
        arrays = block(7, 7, 250_000, chain)
        stored.append(arrays[0])
        short.update_many(*arrays, chain=chain)
        for part in range(10):
            long.update_many(*block(7, 7, 250_000, 10 * chain + part), chain=chain)
    draws = arviz.convert_to_dataset(np.array(stored))
    (theirs,) = medians(partial(arviz.summary, draws), calls=1, rounds=3)
    ours, later = medians(short.get, long.get, calls=10)
    yield Line(
        "`get()` after 10⁶ draws",
        seconds(ours),
        f"`arviz.summary`: {seconds(theirs)}",
        ours / theirs,
    )
    yield Line(
        "`get()` after 10⁷ draws", seconds(later), f"after 10⁶: {seconds(ours)}", later / ours
    )
