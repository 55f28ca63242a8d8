"""Checking that a model is the one that drew a trace, by what the trace records of it."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import chain, combinations, islice
from typing import Any

import numpy as np

from streamcv.adapters.pymc.labels import Point
from streamcv.extras import require
from streamcv.finished import labelled
from streamcv.state import Array

CHANGED = "If pm.set_data was called after sampling, put the data back first"

_OTHER_STEPS = ("accept", "accepted", "nstep_in", "p_jump", "scaling", "variable_inclusion")
"""Statistics of steps that can move the point after NUTS has noted its log density."""
# Conventions. Each draw compared costs a gradient, for each guess at the variables that moved after
# NUTS. The tolerance leaves room for rounding in float32.
_DRAWS_TO_COMPARE, _DRAWS_FOR_ENERGY, _SCREENING, _MOST_GUESSES = 40, 1000, 20, 2**10
_DATA_TOLERANCE, _ENERGY_ROUNDING = 1e-6, 1e-3
# Independent draws would exceed it once in 10¹⁰ runs, which leaves room for their correlation.
_KOLMOGOROV = 3.5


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
    """Whether the model has the log density that NUTS saw. False if the trace cannot tell.

    In a compound step, the variables that are updated after NUTS then had their values of the draw
    before. The trace does not say which those are, so each set is tried.

    PyMC keeps the log density only of the last step. NUTS's energy is always kept, and is −log π
    plus a kinetic energy that has the Gamma(d / 2) distribution. That test is the weaker, and the
    more so for many coordinates.
    """
    posterior = labelled.posterior_of(data)
    number, span = max(enumerate(spans), key=lambda pair: len(pair[1]))

    def recorded(*names: str) -> Array | None:
        found = labelled.statistic(data, posterior, *names)
        return None if found is None else found.values[number].reshape(found.shape[1], -1)

    levels, energies = recorded("lp", "logp"), recorded("energy")
    is_exact = levels is not None and levels[span.start : span.stop, -1].any()
    has_energy = (
        energies is not None and energies.shape[1] == 1 and recorded("tree_depth") is not None
    )
    stored, most = (levels, _DRAWS_TO_COMPARE) if is_exact else (energies, _DRAWS_FOR_ENERGY)
    if stored is None or len(span) < 3 or not (is_exact or has_energy):
        return False
    draws = list(span[1 :: max(len(span) // most, 1)])
    then, at = stored[draws, -1], cache(lambda draw: point(number, draw))
    sizes = {value.name: at(draws[0])[value.name].size for value in model.continuous_value_vars}
    metropolis = recorded("accept")
    # Otherwise some continuous variables have steps of their own, and d is not known.
    all_by_nuts = recorded("nstep_in") is None and 0 < len(model.discrete_value_vars) >= (
        0 if metropolis is None else metropolis.shape[1]
    )

    def fits(later: Sequence[str], count: int) -> bool:
        points = (at(t) | {name: at(t - 1)[name] for name in later} for t in draws[:count])
        now = np.array(list(map(level, points)))
        if is_exact:
            return labelled.levels_agree(now, then[:count])
        d = sum(size for name, size in sizes.items() if name not in later)
        nearest = np.clip(
            round(2 * np.nan_to_num(np.mean(now + then[:count]), posinf=0, neginf=0)), 1, max(d, 1)
        )
        return _is_kinetic(now + then[:count], d if all_by_nuts else int(nearest))

    compound = recorded(*_OTHER_STEPS) is not None or bool(model.discrete_value_vars)
    if not (is_exact or compound):
        return False
    guesses = _guesses(model) if compound else iter([()])
    for later in islice(guesses, _MOST_GUESSES):
        if fits(later, len(draws) // _SCREENING + 3) and fits(later, len(draws)):
            return True
    thinned = (np.diff(posterior["draw"].values) != 1).any()
    if not (compound and thinned) and next(guesses, None) is None:
        raise ValueError(
            "model did not draw this trace: its log density is not the one that the sampler "
            f"recorded. {CHANGED}"
        )
    return False


def _is_kinetic(energies: Array, d: int) -> bool:
    """By Kolmogorov's statistic, and since none can be negative."""
    from scipy.special import gammainc

    if not (d and (energies > -_ENERGY_ROUNDING).all()):
        return False
    shares = gammainc(d / 2, np.sort(energies.clip(0)))
    gap = np.abs(shares - (np.arange(len(shares)) + 0.5) / len(shares)).max()
    return bool(gap * np.sqrt(len(shares)) < _KOLMOGOROV)


def _guesses(model: Any) -> Iterator[Sequence[str]]:
    """The likeliest first: PyMC gives NUTS every continuous variable by default."""
    discrete = [value.name for value in model.discrete_value_vars]
    names = discrete + [value.name for value in model.continuous_value_vars]
    if 2 ** len(names) > _MOST_GUESSES and discrete:
        names = discrete
    subsets = (combinations(names, size) for size in range(len(names) + 1))
    return chain([discrete], *subsets)
