"""Weights: a count of steps is a chain's, and any other is not.

The rows of nested sampling or of importance sampling are not steps, so no Monte Carlo error follows
from their order, and without their weights they are another distribution.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from streamcv.files.tables.first_rows import FirstRows
from streamcv.state import Array

IMPORTANCE = (
    "Importance weights and nested sampling cannot be monitored as a chain, and leaving the "
    "weights out would give another distribution. Use a chain from before any reweighting"
)
POSSIBLE = re.compile(r"(log_?)?weights?|multiplicity")
_SHORT = re.compile(rf"{POSSIBLE.pattern}|w|wts?|wgts?|prob(ability)?")
_RESERVED = re.compile(r"\.(log_)?weight")
_LIKELY = re.compile(r"log_?(weights?|wt)|(log_)?importance_weights?|logvol|logl_birth|nlive")
_LIKELIHOOD = re.compile(r"log_?l|(log_?|ln_?)?like(lihood)?")
# Conventions. A likelihood that never falls in so many rows is that of nested sampling's dead
# points. Weights are normalised if their sum is within this of 1, which allows for printed digits.
_FEWEST_RISING, _NORMALISED_WITHIN = 50, 1e-3
# Weighted rows are repeated in blocks of so many values (2 MiB), which bounds memory.
_VALUES_AT_ONCE = 2**18
# More steps in one block of rows are taken for a mistake. Each would be repeated so many times.
_HEAVIEST, _HEAVIEST_ON_AVERAGE = 10**7, 1000


def refuse_samples(first: FirstRows, exempt: Sequence[str], *, guess: bool) -> None:
    """Raises ValueError. A column in `exempt` is a parameter, as all are if there is no `guess`."""
    for column in first.named(_RESERVED):
        raise ValueError(f"the column {first.names[column]!r} holds weights. {IMPORTANCE}")
    found = first.named(_LIKELY) + [i for i in first.named(_SHORT) if _is_weight(first, i)]
    for name in (first.names[i] for i in found if guess and first.names[i] not in exempt):
        raise ValueError(
            f"the column {name!r} is that of weighted samples. {IMPORTANCE}. If it is a parameter, "
            "rename it or give --weight none"
        )


def _is_weight(first: FirstRows, column: int) -> bool:
    levels = (first.numbers(each) for each in first.named(_LIKELIHOOD))
    rising = any((np.diff(each) >= 0).all() and each[0] < each[-1] for each in levels)
    weights = first.numbers(column)
    normalised = abs(weights.sum() - 1) < _NORMALISED_WITHIN and weights.min() >= 0
    return first.count >= _FEWEST_RISING and bool(
        rising or (normalised and not first.is_whole(column))
    )


def fault(weights: Array) -> tuple[int, str] | None:
    """The first row whose weight is no count of steps, and why."""
    if not (whole := (weights == np.round(weights)) & (weights >= 1)).all():
        return int(whole.argmin()), f"its weight is not a count of steps. {IMPORTANCE}"
    if weights.sum() > _HEAVIEST + _HEAVIEST_ON_AVERAGE * len(weights):
        return int(weights.argmax()), "its weight is too large to be a count of steps"
    return None


def repeated(values: Array, weights: Array) -> Iterator[Array]:
    """Each row as often as its weight, in blocks of bounded size."""
    ends, size = np.cumsum(weights.astype(np.int64)), max(_VALUES_AT_ONCE // values.shape[1], 1)
    for start in range(0, int(weights.sum()), size):
        yield values[np.searchsorted(ends, np.arange(start, min(start + size, ends[-1])), "right")]
