"""Statistics from the series of learned controls, with their errors.

For each target, a chain keeps subsegment means of F, (F − c)² and 1{F ≤ x_j}, each less a control
of mean zero. Here c is a centre, and the *nodes* x_j lie near the quantiles at eleven fixed levels.
Their averages give

    mean       μ = mean(F)
    variance   mean((F − c)² + (c − μ)(2 (F − c) + c − μ)), which is that of (F − μ)²
    levels     p_j = mean(1{F ≤ x_j})

Each average includes the correction for refitting, and each error comes from the long-run variance
of the series without it. Its interval must also reach the average without it. A quantile at the
level p is Lagrange's interpolant of x_j against the normal score Φ⁻¹(p_j), which is a straight line
for a normal target. For a very skewed, positive one, log x_j takes the place of x_j. The error
is that of the scores by the delta method, with an estimate of the interpolation error added in
quadrature. The scheme is this project's own.
"""

from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.special import exprel, ndtri, stdtrit

from streamcv.inference import calibration
from streamcv.inference.diagnostics.transients import short_transient
from streamcv.inference.mean.error_bars import subsegment_variance
from streamcv.inference.records import ByTarget
from streamcv.inference.series.batches import Series, Subsegments
from streamcv.state import Array, Controlled, Span, controlled

# In normal scores: the step of a numerical derivative, and the slack for rounding in a level.
_SLOPE_STEP, _SCORE_ROUNDING = 1e-3, 1e-9


@dataclass(frozen=True)
class Learned(ByTarget):
    """The first axis of each is the target. Errors are widened so that ± 1.96 of one holds 95%."""

    mean: Array
    mean_error: Array
    variance: Array
    variance_error: Array
    quantiles: Array
    quantile_errors: Array
    slopes: Array
    """Of the quantiles, in the normal score."""
    transient: Array
    """How many first draws of a chain are unlike the rest."""
    nodes: Array
    scores: Array
    """The normal score of the share under each node."""
    score_errors: Array
    rank_gap: Array
    """The usual share of rows that a control puts on the wrong side of a node."""
    latent: Array
    """Whether the series are conditional means."""
    widening: Array
    """The median factor by which its errors were widened."""


class ControlledSeries(NamedTuple):
    """The subsegments that are left of all chains' series, end to end."""

    counts: Array
    """The treated rows of each subsegment."""
    parts: list[tuple[Controlled, slice]]
    """Each chain's series, and which of its subsegments are left after burn-in."""
    segment: int
    """Rows in the longest chain's segments."""
    n: int
    """Rows in the estimate, whether they were treated or not."""

    @classmethod
    def of(cls, series: list[Controlled | None], spans: list[Span]) -> "ControlledSeries | None":
        """Of the chains that treat the same targets as the first that treats any."""
        parts: list[tuple[Controlled, slice]] = []
        for chain, span in zip(series, spans, strict=True):
            if chain and np.array_equal(
                chain.targets, parts[0][0].targets if parts else chain.targets
            ):
                length = span.summary.segment_length
                which = slice(
                    -(-span.first * length // chain.length), span.last * length // chain.length
                )
                parts += [(chain, which)] * bool(chain.counts[which].any())
        if not parts:
            return None
        counts = np.concatenate([chain.counts[which] for chain, which in parts])
        # Rows that crowd into a few subsegments show too little of their own spread.
        if counts.sum() ** 2 < calibration.FEWEST_BATCHES * (counts @ counts):
            return None
        segment = max(span.summary.segment_length for span in spans)
        return cls(counts, parts, segment, sum(span.n for span in spans))

    def subsegments(self, deviations: Array) -> list[Subsegments]:
        """From deviations shaped (subsegment, column), series with their mean over the rows."""
        edges = np.cumsum([0, *(len(chain.counts[which]) for chain, which in self.parts)])
        density = self.counts.sum() / self.rows
        return [
            Subsegments(
                (stop - start) * chain.length,
                chain.length,
                (self.counts[start:stop, None] / chain.length / density) * deviations[start:stop],
            )
            for (chain, _), start, stop in zip(self.parts, edges, edges[1:], strict=False)
        ]

    @property
    def share_treated(self) -> float:
        return float(self.counts.sum() / self.n)

    @property
    def peak(self) -> Array:
        """The means of those columns, shaped (column, treated target)."""
        return (self.counts @ np.nan_to_num(self._columns(controlled.PEAK))).T / self.counts.sum()

    @property
    def missed(self) -> Array:
        """Those columns, likewise. The run has missed only what every subsegment has."""
        means = self._columns(controlled.MISSED)
        shares = np.where((self.counts > 0) & ~np.isnan(means[..., 0]), means[..., 0], np.inf)
        return np.nan_to_num(means[np.arange(len(means)), shares.argmin(axis=1)]).T

    def _columns(self, columns: slice) -> Array:
        return np.hstack([own.means[:, which, columns] for own, which in self.parts])

    def shortfall(self, ess: Array) -> Array:
        """How many times fewer effective draws the treated rows are worth than all, at least 1.

        They are worth at most their number, and at most the part of the chains that they span.
        """
        spanned = sum(own.length * np.count_nonzero(own.counts[which]) for own, which in self.parts)
        times = np.fmax(self.n / spanned, np.fmin(ess, self.n) / self.counts.sum())
        return np.maximum(calibration.NEARLY_ALL_TREATED * times, 1)

    @property
    def treated(self) -> Array:
        """The positions of the targets that have series."""
        return self.parts[0][0].targets

    @property
    def rows(self) -> int:
        """That the subsegments span."""
        return sum(chain.length * len(chain.counts[which]) for chain, which in self.parts)


def normal_density_at(levels: Array) -> Array:
    """φ(Φ⁻¹(p)): the slope of a level in its normal score."""
    return np.exp(-(ndtri(levels) ** 2) / 2) / np.sqrt(2 * np.pi)


def learned(
    series: ControlledSeries, which: slice, levels: Array, walkers: int, floor: Array
) -> Learned:
    """For a slice of the treated targets. A transient is judged by an error of at least `floor`."""
    means = np.concatenate([chain.means[which, part] for chain, part in series.parts], axis=1)
    weights = series.counts / series.counts.sum()
    means = np.where(weights[:, None] > 0, means, means[:, weights.argmax(), None])
    refit = weights @ means[..., controlled.REFIT]
    means[..., controlled.STATISTICS] += refit[:, None]

    def centred(values: Array) -> tuple[Array, Array]:
        deviations = values - values[:, :1]
        shift = np.tensordot(weights, deviations, (0, 1))
        return values[:, 0] + shift, deviations - shift[:, None]

    value, centre = means[..., controlled.VALUE], means[..., controlled.CENTRE]
    mean, value_deviations = centred(value)
    off = centre - mean[:, None]
    variance, square_deviations = centred(
        means[..., controlled.SQUARE] + off * (2 * (value - centre) + off)
    )
    (under, under_deviations), (nodes, node_deviations) = (
        centred(means[..., columns]) for columns in (controlled.UNDER, controlled.NODES)
    )
    scores, score_deviations, pooling_error = _at_common_nodes(
        under, under_deviations, nodes, node_deviations, weights
    )

    deviations = np.dstack([value_deviations, square_deviations, score_deviations])
    subsegments = series.subsegments(deviations.swapaxes(0, 1).reshape(len(weights), -1))
    long_run, dof = subsegment_variance(
        subsegments, series.segment, np.full(deviations[:, 0].size, np.nan), walkers
    )
    student = stdtrit(dof, calibration.UPPER_LEVEL) / calibration.Z_95
    widening = np.minimum(student, calibration.MOST_LEARNED_WIDENING)
    widening *= calibration.CROSS_FITTING_WIDENING
    errors = (widening * np.sqrt(long_run / series.rows)).reshape(len(means), -1)
    refit[:, controlled.UNDER] /= normal_density_at(under)
    errors = np.maximum(errors, np.nan_to_num(abs(refit), posinf=0) / calibration.Z_95)

    # Scaled to length one, the series' products are the correlations between the nodes' errors.
    unit = np.nan_to_num(score_deviations * weights[:, None])
    unit /= np.maximum(np.sqrt((unit**2).sum(axis=1, keepdims=True)), np.finfo(float).tiny)
    node_errors = np.hypot(errors[:, 2:], pooling_error)
    quantiles = _on_the_straighter_scale(nodes, scores, node_errors, unit.mT @ unit, ndtri(levels))
    transient = short_transient(
        Series.of(series.subsegments(value_deviations.T), 0),
        np.fmax(errors[:, 0], floor),
        len(series.treated),
    )
    moments, gap = (mean, errors[:, 0], variance, errors[:, 1]), means[..., controlled.RANK_GAP]
    by_node = nodes, scores, node_errors
    kind = gap.clip(0) @ weights, gap[:, 0] < 0
    typical = np.median(np.fmax(widening, 1).reshape(errors.shape), axis=1)
    return Learned(*moments, *quantiles, transient, *by_node, *kind, typical)


def _at_common_nodes(
    under: Array, under_deviations: Array, nodes: Array, node_deviations: Array, weights: Array
) -> tuple[Array, Array, Array]:
    """Normal scores at the mean nodes, their series, and a bound on the cost of pooling there.

    Nodes differ between chains and over time, so each subsegment is carried along the curve.
    """
    scores = ndtri(under)
    # Where a neighbour is unusable, as in a short run's tails, its nominal score gives the slope.
    slope, bend = _slopes(nodes, np.where(np.isfinite(scores), scores, ndtri(controlled.LEVELS)))
    moves = node_deviations / slope[:, None]
    scatter = np.tensordot(weights, moves**2, (0, 1))
    correction = scatter * (scores + bend) / 2
    density = np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
    pooling_error = scatter * (np.abs(scores) + np.abs(bend) + 1) * np.minimum(np.sqrt(scatter), 1)
    poolable = (slope > 0) & (scatter < calibration.MOST_NODE_SCATTER**2)
    return (
        np.where(poolable, scores + correction, np.nan),
        under_deviations / density[:, None] - moves,
        pooling_error,
    )


def _slopes(nodes: Array, scores: Array) -> tuple[Array, Array]:
    """Of the nodes in the scores, and the slope of its log. Both are NaN unless those rise.

    The log is taken as linear, since a parabola would flatten out beside a bound.
    """
    runs, middles = np.diff(scores), (scores[:, :-1] + scores[:, 1:]) / 2
    logs = np.log(np.diff(nodes)) - np.log(runs)
    first = (np.arange(nodes.shape[1]) - 1).clip(0, nodes.shape[1] - 3)
    bend = (np.diff(logs) / np.diff(middles))[:, first]
    bend = np.where(np.isfinite(bend), bend, np.nan)
    return np.exp(logs[:, first] + bend * (scores - middles[:, first])), bend


def _on_the_straighter_scale(nodes: Array, *rest: Array) -> tuple[Array, Array, Array]:
    """`_quantiles` of the nodes, or of their logs if the target is positive and very skewed."""
    logs, (low, median, high) = np.log(nodes), nodes.T[[0, nodes.shape[1] // 2, -1], :, None]
    skewed = (low > 0) & (high - median > calibration.SKEW_FOR_LOGS * (median - low))
    values, errors, slopes = _quantiles(np.where(skewed, logs, nodes), *rest)
    factor = np.exp(np.where(skewed, values, 0))
    return np.where(skewed, factor, values), factor * errors, factor * slopes


def _quantiles(
    nodes: Array, scores: Array, errors: Array, correlation: Array, wanted: Array
) -> tuple[Array, Array, Array]:
    """A quartic through the nearest nodes, or a parabola if those are not all usable. Half of what
    the last degree adds counts as error, or else the gap to an exponential, which suits a bound.
    """
    nominal = ndtri(controlled.LEVELS)
    nearest = np.abs(wanted[:, None] - nominal).argmin(axis=1)
    at = np.broadcast_to(wanted, (len(nodes), len(wanted)))
    covariance = np.nan_to_num(correlation * errors[:, None] * errors[..., None])
    values, spreads, slopes = np.full((3, *at.shape), np.nan)
    simpler = _interpolated(nodes, scores, at, nearest, 2)[0]
    rise, bend = (part[:, nearest] for part in _slopes(nodes, scores))
    away = at - scores[:, nearest]
    exponential = nodes[:, nearest] + rise * away * exprel(bend * away)
    for count in (3, 5):
        found, weights, used = _interpolated(nodes, scores, at, nearest, count)
        ahead = _interpolated(nodes, scores, at + _SLOPE_STEP, nearest, count)[0]
        slope = (ahead - found) / _SLOPE_STEP
        among = covariance[:, used[..., None], used[:, None]]
        noise = slope * np.sqrt(np.vecdot(weights, np.matvec(among, weights)))
        spread = np.hypot(noise, np.maximum(abs(found - simpler) / 2, abs(found - exponential)))
        usable = (slope > 0) & np.isfinite(errors[:, used]).all(axis=2) & np.isfinite(spread)
        better = usable & ~(spread > calibration.QUARTIC_PREFERENCE * spreads)
        values, spreads, slopes = np.where(
            better, [found, spread, slope], [values, spreads, slopes]
        )
        simpler = found
    inside = (nominal[0] - _SCORE_ROUNDING <= wanted) & (wanted <= nominal[-1] + _SCORE_ROUNDING)
    return values, np.where(inside, spreads, np.nan), slopes


def _interpolated(
    nodes: Array, scores: Array, at: Array, nearest: Array, count: int
) -> tuple[Array, Array, Array]:
    """Lagrange's polynomial through `count` nodes about each of `nearest`: its values, its weights
    and the nodes that it uses. It is NaN if those do not rise.
    """
    used = (nearest - count // 2).clip(0, nodes.shape[1] - count)[:, None] + np.arange(count)
    # The node comes first, as NumPy's loops are slow along a short last axis.
    z, x = (np.array([each[:, own] for own in used.T]) for each in (scores, nodes))
    away, weights = at - z, np.ones_like(z)
    for node, other in permutations(range(count), 2):
        weights[node] *= away[other] / (z[node] - z[other])
    rising = (np.diff(z, axis=0) > 0).all(axis=0) & (np.diff(x, axis=0) > 0).all(axis=0)
    values = x[0] + (weights * (x - x[0])).sum(axis=0)
    return np.where(rising, values, np.nan), np.moveaxis(weights, 0, -1), used
