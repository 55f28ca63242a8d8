"""Checking that a model is the one that drew a trace, by what the trace records of it."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, combinations, islice
from typing import Any

import numpy as np

from streamcv.adapters.pymc.labels import Point
from streamcv.extras import require
from streamcv.finished import labelled

CHANGED = "If pm.set_data was called after sampling, put the data back first"

_OTHER_STEPS = ("accept", "accepted", "nstep_in", "p_jump", "scaling", "variable_inclusion")
"""Statistics of steps that can move the point after NUTS has noted its log density."""
# Conventions. Each draw compared costs a gradient, for each guess at the variables that moved after
# NUTS. The tolerance leaves room for rounding in float32.
_DRAWS_TO_COMPARE, _DRAWS_TO_SCREEN, _MOST_GUESSES = 40, 5, 2**10
_DATA_TOLERANCE = 1e-6


def compare_data(data: Any, model: Any) -> None:
    """The data that the trace was drawn with, as far as it records them."""
    ancestors = require("pytensor.graph", "pymc").ancestors
    observed = {rv.name: model.rvs_to_values[rv] for rv in model.observed_RVs}
    used = set(ancestors([*model.basic_RVs, *model.potentials, *observed.values()]))
    constants = {each.name: each for each in model.data_vars if each in used}
    for name, variables in (("observed_data", observed), ("constant_data", constants)):
        stored = labelled.group(data, name)
        for key in set(variables) & set(() if stored is None else stored.data_vars):
            own = variables[key]
            now = own.get_value() if hasattr(own, "get_value") else getattr(own, "data", None)
            then = stored[key].values.ravel()
            if now is not None and not (
                np.size(now) == len(then)
                and np.allclose(np.ravel(now), then, _DATA_TOLERANCE, 0, equal_nan=True)
            ):
                raise ValueError(f"the model's data for {key!r} are not the trace's. {CHANGED}")


def compare_levels(
    data: Any,
    model: Any,
    spans: Sequence[range],
    point: Callable[[int, int], Point],
    level: Callable[[Point], float],
) -> bool:
    """Whether the log density that NUTS noted at each draw is the model's. False if it cannot tell.

    In a compound step, the variables that are updated after it then had their values of the draw
    before. The trace does not say which those are, so each set is tried.
    """
    posterior = labelled.posterior_of(data)
    stored = labelled.statistic(data, posterior, "lp", "logp")
    number, span = max(enumerate(spans), key=lambda pair: len(pair[1]))
    if stored is None or len(span) < 3:
        return False
    draws = list(span[1 :: max(len(span) // _DRAWS_TO_COMPARE, 1)])
    then = stored.values[number, draws].reshape(len(draws), -1)[:, -1]
    pairs = [(point(number, draw), point(number, draw - 1)) for draw in draws]

    def fits(later: Sequence[str], count: int) -> bool:
        points = (now | {name: before[name] for name in later} for now, before in pairs[:count])
        return labelled.levels_agree(np.array(list(map(level, points))), then[:count])

    compound = labelled.statistic(data, posterior, *_OTHER_STEPS) is not None
    guesses = _guesses(model) if compound or model.discrete_value_vars else iter([()])
    for later in islice(guesses, _MOST_GUESSES):
        if fits(later, _DRAWS_TO_SCREEN) and fits(later, len(draws)):
            return True
    thinned = (np.diff(posterior["draw"].values) != 1).any()
    if not ((compound or model.discrete_value_vars) and thinned) and next(guesses, None) is None:
        raise ValueError(
            "model did not draw this trace: its log density is not the one that the sampler "
            f"recorded. {CHANGED}"
        )
    return False


def _guesses(model: Any) -> Iterator[Sequence[str]]:
    """The likeliest first: PyMC gives NUTS every continuous variable by default."""
    discrete = [value.name for value in model.discrete_value_vars]
    names = discrete + [value.name for value in model.continuous_value_vars]
    if 2 ** len(names) > _MOST_GUESSES and discrete:
        names = discrete
    subsets = (combinations(names, size) for size in range(len(names) + 1))
    return chain([discrete], *subsets)
