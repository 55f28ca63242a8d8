"""Applying a method to the draws, and the choices that `auto` makes.

An estimated θ adds noise, so controls can do harm. `auto` guards against that by rules that are
this project's own. It drops controls that fail the PG check, and waits for enough draws. It uses
`centred` for reversible chains, and otherwise `batch` where there are enough batches. Then each
target keeps its plain mean unless both the adjusted error and its jackknife part are the smaller.
"""

from dataclasses import dataclass

import numpy as np

from streamcv.inference import calibration
from streamcv.inference.mean import coefficients
from streamcv.inference.mean.coefficients import Fit
from streamcv.inference.mean.error_bars import MeanAndError, adjusted_mean, plain_mean, residuals
from streamcv.inference.series.autocorrelation import long_run
from streamcv.inference.series.draws import Draws
from streamcv.state import Array


@dataclass(frozen=True)
class Adjustment:
    plain: MeanAndError
    adjusted: MeanAndError
    theta: Array
    methods: Array
    """The method used for each target."""
    ess: Array
    kurtosis_dof: Array
    too_few_draws: bool
    """Whether `auto` held back because the draws are too few for the controls."""


def adjust(
    draws: Draws, method: str, mismatched: Array, least: Array, *, reversible: bool, thinned: bool
) -> Adjustment:
    """`mismatched` says which controls failed the PG check. `least` is as for `plain_mean`."""
    layout, total = draws.layout, draws.total
    lagged = layout.lagged and not thinned
    unadjusted = coefficients.plain_fit(draws)
    run = long_run(draws.targets())
    plain = plain_mean(draws, unadjusted, run, least)
    ess = draws.variance[total.f] / plain.error**2

    usable = draws.finite[total.u]
    if method == "auto":
        usable = usable & ~draws.seldom_moved
    basis = coefficients.whitening(draws, usable)
    if method == "auto" and mismatched.any():
        # The test of a zero mean is weak, and such controls tend to share one gradient: when one
        # fails, those that pass cannot be trusted either.
        basis = coefficients.whitening(draws, usable & ~mismatched & lagged)
    rank = basis.shape[1]
    fewest_draws = calibration.DRAWS_PER_CONTROL * rank + calibration.SPARE_DRAWS
    too_few_draws = method == "auto" and rank > 0 and draws.n < fewest_draws

    if method == "plain" or not rank or too_few_draws:
        fit, methods = unadjusted, np.full(layout.m, "plain")
        adjusted = plain
    else:
        if method == "K" and not lagged:
            fit = Fit(*(np.full_like(part, np.nan) for part in unadjusted))
            methods = np.full(layout.m, "K")
        else:
            fit, methods = _fit(draws, method, basis, ess, reversible and not thinned)
        adjusted = adjusted_mean(draws, fit)

    theta = fit.theta
    if method == "auto":
        # Two jackknives share most of their noise, so comparing them guards against a chance win.
        agreed = adjusted.jackknife < plain.jackknife
        # Not so where groups are shorter than the correlation time: the plain one then sees little.
        too_short = (rank <= ess) & (ess < len(draws.groups.count))
        if too_short.any():
            agreed |= too_short & _moves_with_target(draws, theta)
        gains = (adjusted.error < plain.error) & agreed
        adjusted, theta = adjusted.where(gains, plain), np.where(gains, theta, 0)
        methods = np.where(gains, methods, "plain")
    return Adjustment(plain, adjusted, theta, methods, ess, run.kurtosis_dof, too_few_draws)


def _moves_with_target(draws: Draws, theta: Array) -> Array:
    """Whether θᵀU and F change together from batch to batch.

    Two slow series can look related by chance, but their increments cannot.
    """
    targets = draws.targets().values
    control = targets - residuals(draws, theta).values
    products = np.diff(targets, axis=0) * np.diff(control, axis=0)
    return np.abs(products.sum(axis=0)) > calibration.RELATED_INCREMENTS * np.sqrt(
        np.vecdot(products.T, products.T)
    )


def _fit(
    draws: Draws, method: str, basis: Array, ess: Array, reversible: bool
) -> tuple[Fit, Array]:
    if method == "auto" and reversible:
        method = "centred"
    if method not in ("auto", "batch"):
        return coefficients.moment_fit(draws, method, basis), np.full(draws.layout.m, method)
    factors, enough = coefficients.batch_factors(draws, basis.shape[1], ess)
    batch = coefficients.batch_fit(draws, factors, basis)
    if method == "batch":
        return batch, np.full(draws.layout.m, "batch")
    centred = coefficients.moment_fit(draws, "centred", basis)
    fit = Fit(*(np.where(enough, *pair) for pair in zip(batch, centred, strict=True)))
    return fit, np.where(enough, "batch", "centred")
