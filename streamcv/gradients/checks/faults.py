"""What is wrong with a gradient, if anything, and in which coordinate.

`integrals` defines the discrepancy of a stretch. After allowing for numerical noise in log π:

| Fault | Sign |
|---|---|
| noise | two calls at one point differ |
| hard bound | a stretch that is as short as need be has a huge or infinite discrepancy |
| jump | such a stretch has a smaller one, well beyond the error of the quadrature |
| slope | no stretch does, but the discrepancies along a line add up to too much |

The coordinate is then found by bisection, in about 6 log₂ d calls.
"""

from typing import NamedTuple

import numpy as np

from streamcv.alerts import Alert, about_controls
from streamcv.gradients.checks import lines as choosing
from streamcv.gradients.checks import thresholds
from streamcv.gradients.checks.density import Density
from streamcv.gradients.checks.integrals import MOST_CALLS_AT_ONCE, Integrals, Stretches
from streamcv.state import Array

_MESSAGES = {
    "hard bound": about_controls.hard_bound,
    "overflow": about_controls.overflow,
    "jump": about_controls.jump,
    "slope": about_controls.wrong_slope,
    "noise": about_controls.noisy_density,
}


class Fault(NamedTuple):
    kind: str
    coordinate: int
    point: Array

    def alert(self, names: list[str]) -> Alert:
        return _MESSAGES[self.kind](coordinate=names[self.coordinate])


def most_calls(d: int, calls: int) -> int:
    """That a search in d dimensions can make, when it is given so many to spare."""
    refining = calls + 2 * thresholds.CALLS_TO_CONFIRM + 3 * MOST_CALLS_AT_ONCE
    return choosing.most_calls(d) + 3 * thresholds.NOISE_STRETCHES + refining + 6 * d.bit_length()


def search(density: Density, draws: Array, sizes: Array, rows: int, calls: int) -> Fault | None:
    """Look about a sample of a run's `rows` draws, with about so many `calls` to spare."""
    rng = np.random.default_rng(0)
    lines = choosing.chosen(draws, sizes, density, rng)
    found = Integrals(density, lines, rows, len(draws))
    if not found.pending().any():
        return None
    repeated = slice(thresholds.REPEATED_CALLS)
    again = density(lines.starts[repeated])[0] - found.parts.log_densities[repeated, 0]
    found.noise = _rounding(found.at_draws)
    if np.abs(again).max() > thresholds.LEAST_RANDOMNESS + found.noise:
        return Fault("noise", 0, lines.starts[0])
    numerical_noise = thresholds.NOISE_MARGIN * _numerical_noise(density, found, rng)
    found.noise += numerical_noise
    found.slope_noise = density.numeric * numerical_noise / thresholds.NOISE_WIDTH

    found.refine(calls)
    if found.pending().any():
        # One jump takes few calls to pin down. A narrow peak that was missed takes no more.
        found.refine(thresholds.CALLS_TO_CONFIRM, found.parts.line[[found.pending().argmax()]])
    line = found.unexplained().argmax()
    if found.unexplained()[line] > 1:
        found.refine(thresholds.CALLS_TO_CONFIRM, np.array([line]))
    parts = found.parts
    if len(jumps := found.jumps()):
        worst = jumps[np.abs(parts.discrepancy[jumps]).argmax()]
        is_bound = np.abs(parts.discrepancy[worst]) > thresholds.LEAST_JUMP_AT_BOUND
        fault = _located("hard bound" if is_bound else "jump", density, found, worst)
        return fault._replace(kind="overflow") if is_bound and _is_single(found.at_draws) else fault
    if found.unexplained()[line] > 1:
        worst = np.where(parts.line == line, np.abs(parts.discrepancy), 0).argmax()
        return _located("slope", density, found, worst)
    return None


def _is_single(values: Array) -> bool:
    return bool((values.astype(np.float32) == values).all())


def _rounding(log_densities: Array) -> float:
    log_densities = log_densities[np.isfinite(log_densities)]
    epsilon = np.finfo(np.float32 if _is_single(log_densities) else float).eps
    return thresholds.ROUNDING_ERRORS * float(epsilon * np.abs(log_densities).max(initial=0))


def _numerical_noise(density: Density, found: Integrals, rng: np.random.Generator) -> float:
    """The usual discrepancy of a short stretch, as from an ODE solver or float32."""
    line, width = np.arange(thresholds.NOISE_STRETCHES), thresholds.NOISE_WIDTH
    start = rng.uniform(0, 1 - width, len(line))
    short = Stretches.of(density, found.lines, line, start, np.full(len(line), width))
    sizes = np.abs(short.discrepancy[np.isfinite(short.discrepancy)])
    return float(np.quantile(sizes, thresholds.NOISE_QUANTILE)) if len(sizes) else 0.0


def _located(kind: str, density: Density, found: Integrals, stretch: np.intp) -> Fault:
    """Cross the stretch half of the coordinates at a time, and keep the half that disagrees."""
    line, start, width, log_densities, *_ = found.parts.part(np.array(stretch))
    shares = start + width * np.array([0, 0.5, 1])
    best = int(log_densities.argmax()) if kind == "hard bound" else 0
    other = int(log_densities.argmin()) if kind == "hard bound" else 2
    here, there = found.lines.at(np.array([line, line]), shares[[best, other]])
    fault = Fault(kind, 0, here)
    moving = np.flatnonzero(here != there)
    while len(moving) > 1:
        first, second = np.array_split(moving, 2)
        middle = here.copy()
        middle[first] = there[first]
        legs = choosing.Lines(np.array([here, middle]), np.array([middle, there]), np.zeros(2))
        sizes = np.abs(
            Stretches.of(density, legs, np.arange(2), np.zeros(2), np.ones(2)).discrepancy
        )
        if np.nan_to_num(sizes).argmax():
            here, moving = middle, second
        else:
            there, moving = middle, first
    return fault._replace(coordinate=int(moving[0]) if len(moving) else 0)
