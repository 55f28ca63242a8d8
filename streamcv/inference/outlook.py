"""How far a run is from its stop rule."""

import numpy as np

from streamcv.display import digits
from streamcv.inference.estimate import Estimate
from streamcv.inference.stopping import STOPPING_ESS, StopRule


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


def describe(rule: StopRule | None, estimate: Estimate, stopped: bool) -> str:
    if rule is None:
        return ""
    waiting = rule.waiting_for(estimate)
    if waiting is None:
        return "The goal is met."
    if stopped:
        return f"The goal was met, but the draws that came after it call for {waiting}."
    seconds = seconds_to_goal(rule, estimate)
    when = "" if seconds is None else f" About {digits.duration(seconds)} to go."
    return f"The goal is not met: it needs {waiting}.{when}"
