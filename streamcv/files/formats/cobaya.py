"""The chains of Cobaya, in which a row stands for `weight` equal steps."""

import numpy as np

from streamcv.files.tables.dialect import Dialect
from streamcv.state import Array


def _recognises(names: list[str], above: list[str]) -> bool:
    return {"weight", "minuslogpost"} <= {name.lower() for name in names}


def _check(names: list[str], rows: Array) -> str | None:
    """A tempered chain has whole weights too, but its log posterior is divided."""
    if not {"minuslogpost", "minuslogprior", "chi2"} <= set(names):
        return None
    level, prior, chi2 = (
        rows[:, names.index(n)] for n in ("minuslogpost", "minuslogprior", "chi2")
    )
    with np.errstate(all="ignore"):
        temperature = np.median((prior + chi2 / 2) / level)
    if abs(temperature - 1) > 0.01:
        return (
            f"it was sampled at a temperature of {temperature:.3g}, so its draws are not from the "
            "posterior, and would need importance weights"
        )
    return None


CHAIN = Dialect("cobaya", "a Cobaya chain", _recognises, {"weight": ("weight",)}, _check)
