"""Which targets a table shows, when there is no room for all.

They keep the model's order. Scalars come first, and the arrays share what is left evenly. Each
shows its first entries, and the one that is furthest from being trusted.
"""

import numpy as np

from streamcv.names import variables
from streamcv.result.figures import Figures
from streamcv.result.statistics import MAX_RHAT
from streamcv.state import Array

# A convention. An array shows at most so many entries once anything is left out: more of one long
# array tell a reader little.
_MOST_ENTRIES = 20


def worse_rhat(estimate: Figures) -> Array:
    return np.fmax(estimate.rhat, estimate.rank_rhat)


def worst_first(estimate: Figures) -> list[int]:
    """Targets that have not converged, then by error relative to sd. Constants come last."""
    with np.errstate(all="ignore"):
        relative = np.nan_to_num(estimate.mcse / estimate.sd, nan=-1)
    alarming = ~np.isfinite(estimate.mean) | (worse_rhat(estimate) > MAX_RHAT)
    return np.lexsort((-relative, ~alarming)).tolist()


def shown_targets(estimate: Figures, most: int) -> list[int]:
    if (count := len(estimate.names)) <= most:
        return list(range(count))
    rank, turn = np.argsort(worst_first(estimate)), np.zeros(count)
    for positions in (each.positions.ravel() for each in variables(estimate.names).values()):
        if len(positions) > 1:
            # An array's worst entry has the first turn, and then the others theirs in order.
            turn[positions] = 2 + np.arange(len(positions))
            turn[positions[rank[positions].argmin()]] = 1
    chosen = np.lexsort((rank, turn))[:most]
    return sorted(chosen[turn[chosen] <= _MOST_ENTRIES + 1].tolist())


def hidden_targets(estimate: Figures, which: list[int]) -> dict[str, int]:
    """How many entries of each variable are not among `which`."""
    if len(which) == len(estimate.names):
        return {}
    hidden = np.ones(len(estimate.names), dtype=int)
    hidden[which] = 0
    counts = {
        root: int(hidden[each.positions].sum()) for root, each in variables(estimate.names).items()
    }
    return {root: count for root, count in counts.items() if count}
