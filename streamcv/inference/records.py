"""The records in which findings pass from one step of inference to the next.

No step changes a record: it returns another, by `dataclasses.replace`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from streamcv.state import Array, Layout, Span


@dataclass(frozen=True)
class ByTarget:
    """A record whose fields are arrays with the target as first axis, or other such records."""

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The targets of all the parts, in order."""
        return parts[0] if len(parts) == 1 else _fieldwise(lambda *a: np.concatenate(a), *parts)

    def taken(self, which: Array) -> Self:
        """Only the targets at these positions."""
        return _fieldwise(lambda values: values[which], self)

    def updated(self, which: Array, part: Self) -> Self:
        """With `part` in place of the targets at these positions."""

        def update(old: Array, new: Array) -> Array:
            values = old.astype(np.result_type(old, new))
            values[which] = new
            return values

        return _fieldwise(update, self, part)

    def where(self, condition: Array, otherwise: Self) -> Self:
        """This record for the targets where `condition` holds, and the other for the rest."""
        return _fieldwise(lambda a, b: np.where(condition, a.T, b.T).T, self, otherwise)


def _fieldwise(function: Callable[..., Array], *records: Any) -> Any:
    """Apply `function` to the like arrays of several records."""
    if not isinstance(first := records[0], ByTarget):
        return function(*records)
    by_field = ([getattr(record, field.name) for record in records] for field in fields(first))
    return type(first)(*(_fieldwise(function, *values) for values in by_field))


@dataclass(frozen=True)
class Mean(ByTarget):
    """One estimate of each target's mean."""

    value: Array
    error: Array
    low: Array
    high: Array
    """The ends of the 95% confidence interval."""
    method: Array
    theta: Array
    """Shape (m, k)."""


@dataclass(frozen=True)
class Marginal(ByTarget):
    """One estimate of each target's sd and quantiles."""

    sd: Array
    sd_error: Array
    quantiles: Array
    """Shape (m, levels), at `streamcv.result.table_levels`."""
    quantile_errors: Array


@dataclass(frozen=True)
class Shape(ByTarget):
    """What the histograms of the draws show, besides the quantiles."""

    rank_rhat: Array
    ess_bulk: Array
    ess_tail: Array
    ess_by_level: Array
    """Shape (m, levels): the ESS of being under the quantile at each of `ranks.ESS_LEVELS`."""
    pareto_k: Array
    discrete: Array
    least: Array
    greatest: Array


@dataclass(frozen=True)
class Mixing(ByTarget):
    """What the moments and batch means of the draws show of the chains."""

    ess: Array
    rhat: Array
    kurtosis_dof: Array
    """See `LongRun`."""
    finite: Array
    constant: Array
    stuck: Array
    """Shape (m, chains)."""
    rare: Array
    """Whether it is latent and seldom moves, so that its draws say little of its estimate."""


@dataclass(frozen=True)
class Targets(ByTarget):
    """All that is inferred about each target. `mean` and `marginal` are the ones to report."""

    mean: Mean
    plain_mean: Mean
    marginal: Marginal
    plain_sd: Array
    plain_quantiles: Array
    """Shape (m, levels), at the levels of `streamcv.result.REPORTED`."""
    shape: Shape
    mixing: Mixing
    transient: Array
    """How many first draws of a chain are unlike the rest."""

    @property
    def worse_rhat(self) -> Array:
        return np.fmax(self.mixing.rhat, self.shape.rank_rhat)


@dataclass(frozen=True)
class GradientFaults:
    """For each target, whether its learned controls disagree with its draws."""

    in_moments: Array
    in_shares: Array
    by_neck: Array
    """In its shares, but only as far as a neck that the draws have missed explains."""

    @classmethod
    def none(cls, targets: int) -> Self:
        return cls(*np.zeros((3, targets), dtype=bool))

    def any(self) -> bool:
        return bool(self.in_moments.any() or self.in_shares.any())


@dataclass(frozen=True, kw_only=True)
class Findings:
    """All that is inferred about a run."""

    layout: Layout
    n: int
    longest: Span
    targets: Targets
    coarse: Array
    """For each target, whether it came too coarsely rounded."""
    lagged: bool
    """Whether G and PG are known at consecutive steps."""
    learns: bool
    """Whether any chain has learned controls, or will have."""
    learning: bool
    """Whether those are not ready, or are only a first try."""
    share_treated: float
    """Of the rows, by learned controls."""
    neck_bias: Array
    """For each target, how far its plain mean is off because a scale's draws miss its tail."""
    refused: bool
    """Whether the gradient or the draws have been found wrong, so that no Stein control is used."""
    gradient_faults: GradientFaults
    finite_controls: Array
    mismatched: Array
    """For each control, whether it fails the PG check."""
    too_few_draws: bool
    gamma: Array
    K: Array
    interleaved: bool
    """Whether the rows of a chain seem to be those of walkers that were not declared."""
    traces: list[tuple[Array, Array]]
    """Of the first chains: some draws' numbers, and those draws."""
    identical: tuple[int, int] | None
    """Two chains with the same draws."""
    walkers_apart: list[Array]
    """For each chain: see `ensembles.walkers_apart`."""

    def to_skip(self, transient: float) -> int:
        """Rows of a chain to drop, to be rid of `transient` more than have been."""
        return self.longest.summary.n - self.longest.n + int(transient)
