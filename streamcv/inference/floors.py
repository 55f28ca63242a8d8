"""Lower bounds on the errors, for what the spread of the draws cannot show.

Controls can remove nearly all of the variance, and other sources of error then matter.

- Rounding to a step h is an error of sd h / √12. A plain mean averages it away unless it is coarse,
  but an adjusted one need not. It adds h² / 12 to the variance (Sheppard's correction), and so
  about h² / (24 sd) to the sd.
- A region of probability about 1 / ESS may not have been visited, and controls from a gradient know
  nothing of it. At one sd from the mean, it would move the mean by sd / ESS = plain error / √ESS.
- Discrete variables make the rest a mixture, whose rare components lie several sd out: a mixture
  model now and then nearly empties one. Controls that fit the visited region to the last digit
  also hold there, and others do not. So with f the floor above, an error e becomes
  √(e² + clip(10 e, f, 6 f)²).
- With no fourth moment, θ̂ rests on a few far draws, which biases the mean and hides the spread. So
  unless the controls cancel a tail of Pareto shape k, the error is multiplied by 1 + k / (1 − 2k),
  or at most by 2.

Using these as floors is this project's own rule.
"""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from streamcv.inference import calibration
from streamcv.inference.records import Mean, Targets
from streamcv.state import Array
from streamcv.state.rounding import Digits, too_coarse

# An error that is so small a share of its floor is that of the arithmetic. A convention.
_NEGLIGIBLE_BESIDE_FLOOR = 1e-4


def unvisited_region_error(plain_error: Array, ess: Array) -> Array:
    return plain_error / np.sqrt(ess)


def with_unvisited(error: Array, floor: Array, *, discrete: bool) -> Array:
    if discrete:
        reach = np.clip(calibration.MISFIT_FACTOR * error, floor, calibration.RARE_REACH * floor)
        floor = np.hypot(error, reach)
    return np.where(error < floor, floor, error)


def tail_widening(shape: Array) -> Array:
    """What a control leaves is mostly in the far tail, which draws show least if it is heavy."""
    widening = np.minimum(1 + shape / (1 - 2 * shape), calibration.MOST_TAIL_WIDENING)
    return np.where(shape < calibration.INFINITE_VARIANCE, widening, calibration.MOST_TAIL_WIDENING)


def with_heavy_tails(targets: Targets, *, auto: bool) -> Targets:
    """For controls such as polynomials. Under `auto`, a mean left with no gain becomes plain."""
    mean, plain, shape = targets.mean, targets.plain_mean, targets.shape.pareto_k
    no_kurtosis = (2 * shape >= calibration.INFINITE_VARIANCE) & (mean.method != "plain")
    tail_is_left = mean.error > calibration.ERROR_WITH_TAIL_LEFT * plain.error
    error = np.where(no_kurtosis & tail_is_left, mean.error * tail_widening(shape), 0)
    mean = widened(mean, error, targets.mixing.ess)
    return replace(targets, mean=plain.where(auto & (error >= plain.error), mean))


def coarse_targets(targets: Targets, digits: Digits) -> Array:
    return too_coarse(digits.steps(), targets.plain_sd) & ~targets.mixing.constant


def with_floors(
    targets: Targets, digits: Digits, *, from_gradient: bool, discrete: bool, auto: bool
) -> Targets:
    """Under `auto`, a mean also goes back to plain where rounding leaves nothing to gain."""
    mean, plain, marginal = targets.mean, targets.plain_mean, targets.marginal
    rounding, coarse = digits.steps() / np.sqrt(12), coarse_targets(targets, digits)
    floor, ess = rounding, targets.mixing.ess
    if from_gradient:
        unvisited = unvisited_region_error(plain.error, ess)
        # The learned controls' errors have had theirs.
        fixed = np.fmin(with_unvisited(mean.error, unvisited, discrete=discrete), plain.error)
        floor = np.fmax(floor, np.where(discrete & (mean.method != "learned"), fixed, unvisited))
    if auto:
        mean = plain.where(coarse | (rounding >= plain.error), mean)
    added_to_sd = np.fmin(rounding**2 / (2 * targets.plain_sd), rounding)
    # A count that is too wide to be taken as discrete has its quantiles between whole numbers.
    quantile_floor = np.maximum(rounding, ((digits.place >= 0) & ~targets.shape.discrete) / 2)
    return replace(
        targets,
        mean=widened(mean, np.where((mean.method != "plain") | coarse, floor, 0), ess),
        plain_mean=widened(plain, np.where(coarse, rounding, 0), ess),
        marginal=replace(
            marginal,
            sd_error=np.maximum(marginal.sd_error, np.where(coarse, rounding, added_to_sd)),
            quantile_errors=np.maximum(marginal.quantile_errors, quantile_floor[:, None]),
        ),
    )


def widened(mean: Mean, floor: Array, ess: Array) -> Mean:
    errors = np.nan_to_num((mean.high - mean.low) / 2 / mean.error)
    # What exact controls leave is rounding, whose degrees of freedom mean nothing.
    usual = stdtrit(np.maximum(ess / calibration.ESS_PER_DOF, 1), calibration.UPPER_LEVEL)
    errors = np.where(
        (mean.error < _NEGLIGIBLE_BESIDE_FLOOR * floor) & np.isfinite(usual), usual, errors
    )
    half = floor * np.clip(errors, calibration.Z_95, calibration.MOST_ERRORS_IN_HALF_INTERVAL)
    wider = replace(mean, error=floor, low=mean.value - half, high=mean.value + half)
    return wider.where(mean.error < floor, mean)
