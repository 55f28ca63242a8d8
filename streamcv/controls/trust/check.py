"""Checking a stream's gradient now and then, on a sample of its draws."""

import logging
import threading
from collections.abc import Sequence

import numpy as np

from streamcv.controls.learned.frame import array_sizes, by_priority
from streamcv.controls.trust import faults, ridges
from streamcv.controls.trust.density import Density, LogDensity
from streamcv.inference import rounding
from streamcv.names import listing
from streamcv.state import CHECKED, REFUSED, UNCHECKED, Array, Doubts

_MOST_ROWS, _MOST_VALUES = 2048, 2**21
_FIRST_ROWS, _FEWEST_ROWS, _GROWTH = 200, 32, 8
_FEWEST_FOR_RIDGES, _MOST_TARGETS = 400, 500
_STEPS_A_CALL, _FEWEST_CALLS, _MOST_CALLS = 4, 100, 2000

log = logging.getLogger("streamcv")


def numeric_cost(d: int) -> int:
    """The most evaluations that one check takes, where slopes come from differences."""
    return 3 * (faults.most_calls(d, _FEWEST_CALLS) + _FEWEST_ROWS)


class Sample:
    """A bounded random sample of rows, in order. How they were cut into blocks does not matter."""

    def __init__(self, width: int) -> None:
        self.seen, self._share = 0, 1.0
        self._most = max(min(_MOST_ROWS, _MOST_VALUES // width), 4 * _FEWEST_ROWS)
        self._rng, self._parts = np.random.default_rng(0), [np.empty((0, width + 1))]

    def add(self, rows: Array) -> None:
        keys, self.seen = self._rng.random(len(rows)), self.seen + len(rows)
        if (kept := (keys < self._share) & np.isfinite(rows).all(axis=1)).any():
            self._parts.append(np.column_stack([rows[kept], keys[kept]]))
        while sum(map(len, self._parts)) > self._most:
            self._share /= 2
            self._parts = [np.vstack([part[part[:, -1] < self._share] for part in self._parts])]

    def later_half(self) -> Array:
        """The earlier rows may be far from the posterior."""
        rows = np.vstack(self._parts)
        return rows[len(rows) // 2 :, :-1]


class GradientCheck:
    """One thread may `add` while another calls `run`. `names` are those of the coordinates."""

    def __init__(
        self,
        names: Sequence[str],
        walkers: int,
        density: LogDensity | None,
        numeric: bool = False,
        targets: Sequence[str] = (),
    ) -> None:
        self._names, self._walkers, self.density = list(names), walkers, density
        self._numeric, self._most_calls = numeric, _FEWEST_CALLS if numeric else _MOST_CALLS
        self.sample, self._targets = Sample(len(names)), targets
        follows_ridges = not numeric and len(names) <= ridges.MOST_COORDINATES
        # More targets would leave room for too few rows.
        self._followed = np.sort(by_priority(targets)[: _MOST_TARGETS if follows_ridges else 0])
        self._with_values = Sample(len(self._followed) + len(names))
        self._extremes = np.full((2, len(names)), np.nan)
        self.verdict: tuple[str, Doubts] = UNCHECKED, ()
        self._fault: faults.Fault | None = None
        self._checked_at = 0
        self._lock = threading.Lock()

    def add(self, values: Array, z: Array) -> None:
        self.sample.add(z)
        if len(self._followed):
            self._with_values.add(np.hstack([np.nan_to_num(values[:, self._followed]), z]))
            rows = np.vstack([self._extremes, z])
            self._extremes = np.array([np.fmin.reduce(rows), np.fmax.reduce(rows)])

    def due(self, *, final: bool) -> bool:
        """`final` is for a result that someone will act on."""
        first, growth = (2 * _FEWEST_ROWS, 2) if final else (_FIRST_ROWS, _GROWTH)
        return self.sample.seen >= max(first, growth * self._checked_at)

    @property
    def running(self) -> bool:
        return self._lock.locked()

    def run(self, *, final: bool) -> None:
        """Check, if that is due."""
        with self._lock, np.errstate(all="ignore"):
            if (
                self.due(final=final)
                and len(draws := self.sample.later_half()) >= _FEWEST_ROWS // 2
            ):
                rows, before = self.sample.seen, self.verdict
                self.verdict = self._rounded(draws) or self._against_density(draws, rows)
                self._checked_at = rows
                if self.verdict != before and self._fault:
                    log.warning("streamcv: %s", self._fault.message(self._names))

    def _rounded(self, draws: Array) -> tuple[str, Doubts] | None:
        steps = rounding.Digits.of(draws, draws.min(axis=0), draws.max(axis=0)).steps()
        moving = np.ptp(draws, axis=0) > 0
        # If most coordinates stand still, it is the chain that is stuck.
        coarse = rounding.too_coarse(steps, draws.std(axis=0)) & (moving | (moving.mean() >= 0.5))
        if not coarse.any():
            return None
        names = listing([self._names[index] for index in np.flatnonzero(coarse)])
        message = f"The draws of {names} are rounded too coarsely to give controls."
        return REFUSED, (("fewer_controls", f"{message} {rounding.ADVICE}"),)

    def _against_density(self, draws: Array, rows: int) -> tuple[str, Doubts]:
        if self.density is None:
            return UNCHECKED, ()
        density = Density(self.density, self._numeric)
        levels = density(draws[:: len(draws) // 4])[0]
        if np.isinf(levels).all():
            # It cannot be called after all, so whatever was known stands.
            return self.verdict
        # A fault stands until the chains have left it far behind, as they may a start.
        lowest = levels[np.isfinite(levels)].min() - np.log(rows) - np.sqrt(4 * draws.shape[1])
        if not (self._fault and density(self._fault.point[None])[0] > lowest):
            calls = np.clip(rows // self._walkers // _STEPS_A_CALL, _FEWEST_CALLS, self._most_calls)
            self._fault = faults.search(density, draws, array_sizes(self._names)[1], rows, calls)
        if self._fault:
            return REFUSED, (("bad_gradient", self._fault.message(self._names)),)
        return CHECKED, self._unreached(density) if rows >= _FEWEST_FOR_RIDGES else ()

    def _unreached(self, density: Density) -> Doubts:
        if not len(self._followed):
            return ()
        values, z = np.hsplit(self._with_values.later_half(), [len(self._followed)])
        if not (found := ridges.unreached(density, values, z, self._extremes)):
            return ()
        names = [self._targets[self._followed[index]] for index in found[: ridges.MOST_COORDINATES]]
        return (("heavy_tail", f"{', '.join(names)}: {ridges.MESSAGE}"),)
