"""The steps of inference in order, from the chains' states to their `Findings`.

1. Check each control's PG.
2. For a slice of the targets at a time, which bounds the memory, find the plain statistics and the
   mean adjusted by the fixed controls.
3. Take each statistic from the learned controls where those do better.
4. Put floors under the errors.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from streamcv.alerts.about_draws import MOST_DIVERGENT
from streamcv.inference import calibration
from streamcv.inference.diagnostics import convergence, ensembles, pg_check, transients
from streamcv.inference.floors import (
    coarse_targets,
    unvisited_region_error,
    with_floors,
    with_heavy_tails,
)
from streamcv.inference.learned.choice import with_learned
from streamcv.inference.learned.statistics import ControlledSeries
from streamcv.inference.mean.adjustment import Adjustment, adjust
from streamcv.inference.mean.coefficients import gamma_matrix
from streamcv.inference.mean.error_bars import residuals
from streamcv.inference.quantiles.description import Describe
from streamcv.inference.records import Findings, GradientFaults, Mean, Mixing, Targets
from streamcv.inference.series.draws import Draws
from streamcv.inference.series.interleaving import walkers_in
from streamcv.inference.series.traces import for_plots
from streamcv.result import MAX_RHAT, REPORTED, table_levels
from streamcv.state import (
    CHECKED,
    MISMATCHED,
    REFUSED,
    Array,
    Chain,
    Layout,
    Span,
    memory,
)
from streamcv.state.rounding import Digits


def infer(
    layout: Layout, chains: list[Chain], spans: list[Span], method: str, describe: Describe
) -> Findings:
    reversible = all(chain.reversible for chain in chains)
    thinned = any(chain.thinned for chain in chains)
    lagged, width = layout.lagged and not thinned, memory.slice_width(layout, len(spans))

    slices = [slice(start, min(start + width, layout.m)) for start in range(0, layout.m, width)]

    @lru_cache(maxsize=1)
    def draws_of(index: int) -> Draws:
        return Draws.of(layout, spans, slices[index])

    def failing_controls(lagged: bool) -> Array:
        """Any target can show that a control is wrong, and then it is wrong for all of them."""
        found = np.zeros(layout.k, dtype=bool)
        # The first slice comes last, and so is at hand for the estimate.
        for index in reversed(range(1 if lagged else len(slices))) if layout.k else ():
            found |= pg_check.mismatched(draws_of(index), lagged, layout.m)
            if found.any():
                break
        return found

    verdicts = {chain.gradient for chain in chains}
    # Only a model's conditionals give both a PG and a gradient that has been checked.
    from_model = layout.has_pg and bool(verdicts & {CHECKED, MISMATCHED})
    mismatched = np.zeros(layout.k, bool) if MISMATCHED in verdicts else failing_controls(lagged)
    if from_model and lagged and mismatched.any():
        # Its PG is a guess at the scan, and G − PG has mean zero under any other.
        lagged, thinned, mismatched = False, True, failing_controls(False)

    refused = bool(verdicts & {REFUSED, MISMATCHED})
    learns = method == "auto" and not refused and any(c.controlled or c.learning for c in chains)
    # Controls with a PG owe nothing to the gradient.
    refused &= not layout.has_pg or MISMATCHED in verdicts
    method = "plain" if refused else method
    from_gradient = from_model or (
        not layout.has_pg and any(chain.gradient or chain.controlled for chain in chains)
    )
    divergent = sum(c.divergences for c in chains) > MOST_DIVERGENT * sum(c.n for c in chains)
    if divergent and method == "auto":
        # The draws are then biased, and controls narrow the error far more than they do the bias.
        method, learns = "plain", False
    bundled = any(chain.bundle > 1 for chain in chains)
    parts, first_draws, digit_parts, interleaved = [], [], [], False
    for index, which in enumerate(slices):
        draws = draws_of(index)
        # A bundle's chains are independent, and its batch means already allow for that.
        least = np.array(np.nan) if bundled else ensembles.error_between_walkers(spans, which)
        adjustment = adjust(
            draws, method, mismatched, least, reversible=reversible, thinned=thinned
        )
        parts.append(_of_slice(draws, spans, which, adjustment, layout.m, from_gradient, describe))
        traces, shape = np.vstack([window.trace for window in draws.windows]), parts[-1].shape
        digit_parts.append(Digits.of(traces, shape.least, shape.greatest))
        if not which.start and layout.walkers == 1 and not chains[0].derived:
            interleaved = walkers_in(draws.windows[0].trace) > 1
        first_draws.append(convergence.first_draws(draws))
    targets = Targets.joined(parts)
    del parts
    if not layout.has_pg:
        targets = with_heavy_tails(targets, auto=method == "auto")

    plain = targets.plain_mean
    if bundled:
        apart = [np.zeros((0, 0), dtype=bool)] * len(spans)
        by_chain = convergence.bundled_rhat(spans, plain.value, targets.plain_sd)
        mixing = replace(targets.mixing, rhat=np.fmax(targets.mixing.rhat, by_chain))
        targets = replace(targets, mixing=mixing)
    else:
        apart = [ensembles.walkers_apart(span, plain.error, draws.n) for span in spans]

    unadjusted = replace(targets, mean=plain)
    faults, discrete = GradientFaults.none(layout.m), any(chain.discrete for chain in chains)
    series = ControlledSeries.of([c.controlled for c in chains], spans) if learns else None
    neck_bias = np.zeros(layout.m)
    if series:
        neck_bias[series.treated] = abs(series.missed[1])
        checked = all(chain.gradient == CHECKED for chain in chains)
        levels = table_levels(layout.m)
        learned, faults = with_learned(
            targets, series, levels, layout.walkers, checked=checked, discrete=discrete
        )
        # Controls that do not have mean zero tend to share their gradient with the learned ones.
        targets = targets if mismatched.any() and not lagged else learned
    if from_gradient and faults.any():
        refused, targets = True, replace(targets, mean=plain)
    if from_gradient and method == "auto" and any(chain.divergences for chain in chains):
        slow = unadjusted.mixing.ess < calibration.SLOW_BESIDE_DIVERGENCES * draws.n
        targets = unadjusted.where(slow | (unadjusted.worse_rhat > MAX_RHAT), targets)

    digits = Digits(*map(np.concatenate, zip(*digit_parts, strict=True)))
    total, k = draws.total, layout.k
    return Findings(
        layout=layout,
        n=draws.n,
        longest=max(spans, key=lambda span: span.summary.n),
        targets=with_floors(
            targets, digits, from_gradient=from_gradient, discrete=discrete, auto=method == "auto"
        ),
        coarse=coarse_targets(targets, digits),
        lagged=lagged,
        learns=learns,
        learning=learns and any(chain.learning for chain in chains),
        share_treated=series.share_treated if series else 0.0,
        neck_bias=neck_bias * (not refused),
        refused=refused or (divergent and method == "plain"),
        gradient_faults=faults,
        finite_controls=draws.finite[total.u],
        mismatched=mismatched,
        too_few_draws=adjustment.too_few_draws,
        gamma=gamma_matrix(
            total.w_cross[:, total.u] / draws.n, total.mean[total.w], total.mean[total.u]
        ),
        K=total.d_outer / total.pairs if lagged else np.full((k, k), np.nan),
        interleaved=interleaved,
        traces=for_plots(spans),
        identical=convergence.identical(list(map(np.hstack, zip(*first_draws, strict=True)))),
        walkers_apart=apart,
    )


def _of_slice(
    draws: Draws,
    spans: list[Span],
    which: slice,
    adjustment: Adjustment,
    m: int,
    from_gradient: bool,
    describe: Describe,
) -> Targets:
    """`draws` has the targets `which`, of m in all."""
    total, ess, theta = draws.total, adjustment.ess, adjustment.theta
    plain, adjusted = adjustment.plain, adjustment.adjusted
    levels = table_levels(m)
    marginal, shape = describe(draws, spans, which, levels, plain.error)
    error = np.fmax(adjusted.error, from_gradient * unvisited_region_error(plain.error, ess))
    short = transients.short_transient(residuals(draws, theta), error, m)
    far = transients.far_start(draws.windows, plain.error, m)
    no_controls = np.full(len(ess), "plain"), np.zeros(theta.T.shape)
    return Targets(
        mean=Mean(
            adjusted.mean, adjusted.error, *adjusted.interval(ess), adjustment.methods, theta.T
        ),
        plain_mean=Mean(plain.mean, plain.error, *plain.interval(ess), *no_controls),
        marginal=marginal,
        plain_sd=marginal.sd,
        plain_quantiles=marginal.quantiles[:, levels.searchsorted(list(REPORTED.values()))],
        shape=shape,
        mixing=Mixing(
            ess=ess,
            rhat=convergence.split_rhat(draws),
            kurtosis_dof=adjustment.kurtosis_dof,
            finite=draws.finite[total.f],
            constant=total.squares[total.f] == 0,
            stuck=convergence.stuck(draws).T,
            rare=np.zeros(len(ess), dtype=bool),
        ),
        # A far start is outside any stretch that holds it, so the first test overstates its length.
        transient=np.where(far > 0, far, short),
    )
