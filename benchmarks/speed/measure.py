"""Timing, and the lines of the table."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamcv.state.layout import Array

BLOCK_ROWS = 4096


class Line(NamedTuple):
    what: str
    ours: str
    baseline: str = ""
    ratio: float | None = None
    """Ours over the baseline's."""

    def __str__(self) -> str:
        ratio = (
            ""
            if self.ratio is None
            else f"1/{1 / self.ratio:.0f}"
            if self.ratio < 0.1
            else f"{self.ratio:.2g}"
        )
        return f"| {self.what} | {self.ours} | {self.baseline} | {ratio} |"


def seconds(value: float) -> str:
    unit, size = ("s", 1) if value >= 1 else ("ms", 1e-3) if value >= 1e-3 else ("µs", 1e-6)
    return f"{value / size:.3g} {unit}"


def timed(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def medians(*actions: Callable[[], object], calls: int, rounds: int = 9) -> list[float]:
    """Seconds a call. The actions take turns, so that a busy moment slows them all alike."""

    def mean(action: Callable[[], object]) -> float:
        start = time.perf_counter()
        for _ in range(calls):
            action()
        return (time.perf_counter() - start) / calls

    return np.median([[mean(action) for action in actions] for _ in range(rounds)], axis=0).tolist()


def block(m: int, k: int, rows: int = BLOCK_ROWS, seed: int = 0) -> tuple[Array, Array, Array]:
    """Independent draws, for which PG = 0 is right, and targets that G partly explains."""
    rng = np.random.default_rng(seed)
    g = rng.normal(size=(rows, k))
    return rng.normal(size=(rows, m)) + g[:, :1], g, np.zeros((rows, k)) + 1e-9 * g
