"""The fields of an `Estimate`, which its forms read."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from types import MappingProxyType

import numpy as np

from streamcv.alerts import Alert  # Pickles of format 2 look for it here.
from streamcv.result.quantiles import QuantileTable
from streamcv.result.statistics import STATISTICS, Statistics
from streamcv.state import Array

DEFAULT_PROB = 0.9


@dataclass(frozen=True)
class ChainReport:
    """One entry of `Estimate.chains`."""

    n: int
    """Draws in the estimate."""
    steps: int
    """All steps: n + warmup + discarded + lost."""
    warmup: int
    discarded: int
    """Burn-in, dropped on arrival or after the fact."""
    lost: int
    divergences: int
    total: int | None
    """Steps that the sampler means to take, if it said."""
    status: str
    """"running", "silent", "done" or "failed"."""
    rate: float | None
    """Steps a second, where a monitor is watching."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Figures(Statistics):
    """The statistics of each target, and all that is known of the run as a whole."""

    n: int
    discarded: int
    names: tuple[str, ...]
    control_names: tuple[str, ...]
    method: tuple[str, ...]
    theta: Array
    gamma: Array
    K: Array
    chains: Mapping[str, ChainReport]
    warnings: tuple[Alert, ...]
    quantile_table: QuantileTable
    """Internal: see `Estimate.quantile`."""
    hint: str = ""
    """Internal: how a run that is only monitored could gain."""
    notices: tuple[Alert, ...] = ()
    """Internal: the warnings that come from the source, and not from the draws."""
    ci_prob: float | None = None
    ci_kind: str = "eti"
    """The credible interval that `summary` was asked to show."""
    traces: tuple[tuple[str, Array, Array], ...] = ()
    """Internal: of some chains, the name, some draws' numbers, and those draws (draw, target)."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, np.ndarray):
                # A statistic that was not given is a lone NaN.
                value = value.copy() if value.ndim else np.full(len(self.names), value)
                value.flags.writeable = False
                object.__setattr__(self, field.name, value)
        object.__setattr__(self, "chains", MappingProxyType(dict(self.chains)))


PER_TARGET = tuple(STATISTICS)
