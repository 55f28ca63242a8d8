"""The names by which pickles from the time of checkpoint format 1 find an `Estimate`."""

from typing import Any

from streamcv.result import Alert, ChainReport, estimate

__all__ = ["Alert", "ChainReport", "Estimate"]

_FIELDS = """n discarded names control_names mean mcse ci_low ci_high plain plain_mcse plain_ci_low
plain_ci_high sd q5 q50 q95 vrf ess rhat method theta gamma K chains warnings"""


def Estimate(*values: Any) -> estimate.Estimate:
    return estimate.Estimate(**dict(zip(_FIELDS.split(), values, strict=True)))
