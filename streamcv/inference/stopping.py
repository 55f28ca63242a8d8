"""When a run has gone on long enough."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamcv.inference.alerts import MAX_RHAT
from streamcv.names import as_patterns, listing, selected, unmatched
from streamcv.result import Estimate
from streamcv.state import Array, positive_number

STOPPING_ESS = 400
_SERIOUS = {"short_run", "not_converged", "stuck", "transient", "pg_mismatch", "identical_chains"}
_MOST_DIVERGENT = 0.001


@dataclass(frozen=True)
class StopRule:
    """A goal for the standard error, with the checks that make reaching it mean something.

    The rule is met when every chosen target has reached the goal, has a plain ESS of 400 and an
    R-hat under 1.01, and no serious warning bears on it. No check can see a mode that no chain has
    visited.

    Parameters
    ----------
    mcse
        The largest standard error allowed.
    relative
        The same as a share of the posterior standard deviation. If both are given, both must hold.
    targets
        Names or patterns of the targets that count. By default all do.
    """

    mcse: float | None = None
    relative: float | None = None
    targets: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.mcse is None and self.relative is None:
            raise ValueError("a stop rule needs mcse or relative")
        for argument, value in (("mcse", self.mcse), ("relative", self.relative)):
            if value is not None:
                positive_number(argument, value)
        object.__setattr__(self, "targets", as_patterns(self.targets))

    def met(self, estimate: Estimate, chains: int = 1) -> bool:
        """Whether the run may stop. At least `chains` chains must have draws."""
        reporting = sum(chain.n > 0 for chain in estimate.chains.values())
        return reporting >= chains and self.waiting_for(estimate) is None

    def goals(self, estimate: Estimate) -> Array:
        """The error that each target must reach: infinite for a target that does not count."""
        goals = np.full(len(estimate.names), self.mcse or np.inf, dtype=float)
        if self.relative:
            goals = np.minimum(goals, self.relative * estimate.sd)
        return np.where(self._chosen(estimate), goals, np.inf)

    def waiting_for(self, estimate: Estimate) -> str | None:
        """The first thing that keeps the rule from being met, in words, or None."""
        if not estimate.n:
            return "draws"
        if missing := unmatched(estimate.names, self.targets):
            return f"a target named {missing[0]} (there are {listing(estimate.names)})"
        chosen, names = self._chosen(estimate), np.array(estimate.names)
        known = np.isfinite(estimate.mcse)
        for need, fine in (
            ("an error estimate", known),
            ("a smaller error", estimate.mcse <= self.goals(estimate)),
            (f"a plain ESS of {STOPPING_ESS}", estimate.ess >= STOPPING_ESS),
            (f"an R-hat under {MAX_RHAT}", estimate.rhat < MAX_RHAT),
        ):
            if behind := names[chosen & ~fine].tolist():
                return f"{need} for {listing(behind, 2)}"
        counted = set(names[chosen].tolist())
        for alert in estimate.warnings:
            if alert.code in _SERIOUS and (
                not alert.targets or counted.intersection(alert.targets)
            ):
                return f"the {alert.code} warning to clear"
        divergences = sum(chain.divergences for chain in estimate.chains.values())
        if divergences > _MOST_DIVERGENT * estimate.n:
            return f"divergent transitions to fall under {_MOST_DIVERGENT:.1%} of the draws"
        return None

    def _chosen(self, estimate: Estimate) -> Array:
        chosen = np.zeros(len(estimate.names), dtype=bool)
        chosen[selected(estimate.names, self.targets, strict=False)] = True
        return chosen


def checked_rule(until: StopRule | None) -> StopRule | None:
    if not isinstance(until, StopRule | None):
        raise ValueError(f"until must be a StopRule, such as StopRule(mcse=0.01), not {until!r}")
    return until


def seconds_to_goal(rule: StopRule, estimate: Estimate, target: int | None = None) -> float | None:
    """At the chains' present pace, with errors falling as 1/√n. None if it cannot be told."""
    rate = sum(chain.rate or 0 for chain in estimate.chains.values() if chain.status == "running")
    goals = rule.goals(estimate)
    with np.errstate(all="ignore"):
        growth = np.maximum((estimate.mcse / goals) ** 2, STOPPING_ESS / estimate.ess)
    growth = growth[goals != np.inf] if target is None else growth[[target]]
    if not rate or not len(growth) or not 1 < growth.max() < np.inf:
        return None
    return float((growth.max() - 1) * estimate.n / rate)
