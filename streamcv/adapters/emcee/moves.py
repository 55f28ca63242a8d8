"""Whether a sampler's moves leave the posterior unchanged.

The snooker update (ter Braak and Vrugt, 2008) moves x along the line to another walker z, and needs
the Hastings factor (|x′ − z| / |x − z|)^(d − 1). emcee 3.1.6 has half of that exponent, and a step
that depends on the units. The move is tried, so that a release which mends it passes.
"""

from typing import Any

import numpy as np

from streamcv.alerts import Alerts, about_draws

_DIMENSION = 3


def faults(sampler: Any) -> Alerts:
    """None for a backend, which does not record its moves."""
    pairs = zip(getattr(sampler, "_moves", ()), getattr(sampler, "_weights", ()), strict=False)
    names = [type(move).__name__ for move, weight in pairs if weight and _is_inexact(move)]
    return (about_draws.inexact_move(move=names[0]),) if names else ()


def _is_inexact(move: Any) -> bool:
    if "DESnookerMove" not in (kind.__name__ for kind in type(move).__mro__):
        return False
    x, *others = np.random.default_rng(0).normal(size=(4, 1, _DIMENSION))
    (new, factor), (doubled, _) = (
        move.get_proposal(scale * x, [scale * z for z in others], np.random.RandomState(0))
        for scale in (1, 2)
    )
    ratios = [np.linalg.norm(new - z) / np.linalg.norm(x - z) for z in others]
    has_factor = np.isclose((_DIMENSION - 1) * np.log(ratios), factor).any()
    return not (has_factor and np.allclose(doubled, 2 * new))
