"""The table of the statistics that are reported for each target.

The fields of `Statistics` are that table. From it come the attributes and docstring of an
`Estimate`, the JSON, the data frame and CSV, the goals that a `StopRule` accepts, and the manual's
reference. A statistic that is not given, as by an older pickle or a run with no draws, is NaN.

To add one, declare it at the end of `Statistics`, give its value in `streamcv.inference.reported`,
and run `make reference`.
"""

# The helpers below return a dataclass `field`, which this rule cannot see.
# ruff: noqa: RUF009

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from streamcv.state import Array

# The limit that Vehtari et al. (2021) recommend, for the displays as well as for inference.
MAX_RHAT = 1.01


@dataclass(frozen=True)
class Statistic:
    """One row of the table."""

    meaning: str
    """For the docstring and the manual, in Markdown."""
    columns: tuple[str, ...] | None = None
    """Its columns in the data frame, if not just one of its own name. Where ArviZ has the
    statistic, its name is used."""
    error: str | None = None
    """The statistic that is its standard error. A stop rule can set a goal for any that has one."""
    level: float | None = None
    """Its level, if it is a quantile. It and its error are then read from the quantile table."""
    known_if_constant: bool = False
    """Whether it is reported for a target that has never moved."""


def _declared(statistic: Statistic) -> Any:
    return field(default_factory=lambda: np.array(np.nan), metadata={"statistic": statistic})


def _summary(
    meaning: str,
    *,
    columns: tuple[str, ...] | None = None,
    error: str | None = None,
    level: float | None = None,
) -> Any:
    """A feature of the posterior, which even a constant has."""
    return _declared(Statistic(meaning, columns, error, level, known_if_constant=True))


def _diagnostic(meaning: str, *, columns: tuple[str, ...] | None = None) -> Any:
    """An error or a diagnostic, which needs a target that has moved."""
    return _declared(Statistic(meaning, columns))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Statistics:
    """Each has one value for each target. The order is that of the JSON."""

    mean: Array = _summary("the posterior mean, adjusted by the controls", error="mcse")
    mcse: Array = _diagnostic("the Monte Carlo standard error of `mean`", columns=("mcse_mean",))
    ci_low: Array = _diagnostic(
        "the lower end of the 95% Monte Carlo interval for `mean`, which is not the credible one",
        columns=("mean_ci_low",),
    )
    ci_high: Array = _diagnostic("the upper end of that interval", columns=("mean_ci_high",))
    plain: Array = _summary("the ordinary average of the draws", columns=("plain_mean",))
    plain_mcse: Array = _diagnostic("the standard error of `plain`", columns=("plain_mcse_mean",))
    plain_ci_low: Array = _diagnostic(
        "the lower end of the 95% confidence interval for `plain`", columns=()
    )
    plain_ci_high: Array = _diagnostic("the upper end of that interval", columns=())
    sd: Array = _summary("the posterior standard deviation", error="sd_mcse")
    q5: Array = _summary("the posterior's 5% quantile", error="q5_mcse", level=0.05)
    q50: Array = _summary("the posterior median", error="q50_mcse", level=0.5)
    q95: Array = _summary("the posterior's 95% quantile", error="q95_mcse", level=0.95)
    vrf: Array = _diagnostic(
        "the variance reduction factor, (`plain_mcse` / `mcse`)²; the terminal calls it the gain"
    )
    ess: Array = _diagnostic(
        'the effective sample size of the plain mean, like ArviZ\'s `method="mean"`',
        columns=("ess_mean",),
    )
    rhat: Array = _diagnostic(
        "the classic split R-hat, not rank-normalised, with half-chains weighted by length",
        columns=("split_rhat",),
    )
    sd_mcse: Array = _diagnostic("the standard error of `sd`")
    q5_mcse: Array = _diagnostic("the standard error of `q5`")
    q50_mcse: Array = _diagnostic("the standard error of `q50`")
    q95_mcse: Array = _diagnostic("the standard error of `q95`")
    plain_sd: Array = _summary("the standard deviation of the draws alone")
    plain_q5: Array = _summary("the 5% quantile of the draws alone")
    plain_q50: Array = _summary("the median of the draws alone")
    plain_q95: Array = _summary("the 95% quantile of the draws alone")
    rank_rhat: Array = _diagnostic(
        "the rank-normalised and folded split R-hat, as in Stan and ArviZ",
        columns=("r_hat", "rank_rhat"),
    )
    ess_bulk: Array = _diagnostic("the effective sample size of the rank-normalised draws")
    ess_tail: Array = _diagnostic("the lesser effective sample size of the 5% and 95% quantiles")
    pareto_k: Array = _diagnostic(
        "the shape of the heavier tail: the variance is infinite above 0.5, and the mean above 1. "
        "NaN for a discrete target"
    )


STATISTICS: dict[str, Statistic] = {
    declared.name: declared.metadata["statistic"] for declared in fields(Statistics)
}
REPORTED = {name: row.level for name, row in STATISTICS.items() if row.level is not None}
"""The level of each quantile that is always reported."""
ERRORS = {name: row.error for name, row in STATISTICS.items() if row.error}
"""The name of the standard error of each statistic that a stop rule can name."""


def columns_of(name: str) -> tuple[str, ...]:
    """A statistic's columns in the data frame and the CSV."""
    columns = STATISTICS[name].columns
    return (name,) if columns is None else columns
