"""The chains of Cobaya, in which a row stands for `weight` equal steps."""

import numpy as np

from streamcv.files.tables.dialect import Dialect
from streamcv.files.tables.first_rows import FirstRows

# A convention. It allows for printed digits; a temperature this near 1 changes an sd by about 0.5%.
_TEMPERATURE_TOLERANCE = 0.01


def _recognises(names: list[str], above: list[str]) -> bool:
    return {"weight", "minuslogpost"} <= {name.lower() for name in names}


def _check(first: FirstRows, above: list[str]) -> str | None:
    """A tempered chain has whole weights too, but its log posterior is divided."""
    if not {"minuslogpost", "minuslogprior", "chi2"} <= set(names := first.names):
        return None
    level, prior, chi2 = (
        first.numbers(names.index(n)) for n in ("minuslogpost", "minuslogprior", "chi2")
    )
    with np.errstate(all="ignore"):
        temperature = np.median((prior + chi2 / 2) / level)
    if abs(temperature - 1) > _TEMPERATURE_TOLERANCE:
        return (
            f"it was sampled at a temperature of {temperature:.3g}, so its draws are not from the "
            "posterior, and would need importance weights"
        )
    return None


CHAIN = Dialect("cobaya", "a Cobaya chain", _recognises, {"weight": ("weight",)}, _check)
