"""The result that users see."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from types import MappingProxyType
from typing import Any

import numpy as np

from streamcv.display import frames, notebook, text
from streamcv.state.layout import Array

PER_TARGET = (
    "mean",
    "mcse",
    "ci_low",
    "ci_high",
    "plain",
    "plain_mcse",
    "plain_ci_low",
    "plain_ci_high",
    "sd",
    "q5",
    "q50",
    "q95",
    "vrf",
    "ess",
    "rhat",
)


@dataclass(frozen=True)
class Alert:
    """One entry of `Estimate.warnings`."""

    code: str
    message: str
    targets: tuple[str, ...] = ()
    """The targets it is about. Empty means the whole run."""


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
    """"running", "silent" or "done"."""
    rate: float | None
    """Steps a second, where a monitor is watching."""


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """Posterior means and their diagnostics at one moment. What cannot be known yet is NaN.

    Attributes
    ----------
    n, discarded
        Draws in the estimate, and draws dropped as burn-in.
    names, control_names
        Of the m targets and k controls.
    mean, mcse, ci_low, ci_high
        The adjusted mean, its Monte Carlo standard error and 95% interval. Shape (m,).
    plain, plain_mcse, plain_ci_low, plain_ci_high
        The same for the ordinary average.
    sd, q5, q50, q95
        The posterior's standard deviation, and approximate quantiles.
    vrf, ess, rhat
        Variance reduction factor, effective sample size of the plain mean, and split R-hat.
    method
        The method used for each target.
    theta
        The coefficients, shape (k, m).
    gamma, K
        The paper's Γ_n and K_n, shape (k, k).
    chains
        A `ChainReport` for each chain, by name.
    warnings
        Each has a `code`, and a `message` that says what to do.
    """

    n: int
    discarded: int
    names: tuple[str, ...]
    control_names: tuple[str, ...]
    mean: Array
    mcse: Array
    ci_low: Array
    ci_high: Array
    plain: Array
    plain_mcse: Array
    plain_ci_low: Array
    plain_ci_high: Array
    sd: Array
    q5: Array
    q50: Array
    q95: Array
    vrf: Array
    ess: Array
    rhat: Array
    method: tuple[str, ...]
    theta: Array
    gamma: Array
    K: Array
    chains: Mapping[str, ChainReport]
    warnings: tuple[Alert, ...]

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, np.ndarray):
                value = value.copy()
                value.flags.writeable = False
                object.__setattr__(self, field.name, value)
        object.__setattr__(self, "chains", MappingProxyType(dict(self.chains)))

    def __reduce__(self) -> tuple[Any, ...]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return Estimate, tuple((values | {"chains": dict(self.chains)}).values())

    def __repr__(self) -> str:
        return text.report(self)

    def _repr_html_(self) -> str:
        return notebook.html(self)

    def to_pandas(self) -> Any:
        """A row for each target, with column names like those of `arviz.summary`."""
        return frames.data_frame(self)

    def to_dict(self) -> dict[str, Any]:
        """Plain data for strict JSON: None stands for NaN and infinity."""
        columns = {key: listed(getattr(self, key)) for key in PER_TARGET}
        targets = {
            name: {key: column[index] for key, column in columns.items()}
            | {"method": self.method[index], "theta": listed(self.theta[:, index])}
            for index, name in enumerate(self.names)
        }
        return {
            "n": self.n,
            "discarded": self.discarded,
            "targets": targets,
            "controls": list(self.control_names),
            "chains": {name: asdict(report) for name, report in self.chains.items()},
            "warnings": [
                {"code": alert.code, "message": alert.message, "targets": list(alert.targets)}
                for alert in self.warnings
            ],
        }


def listed(values: Array) -> list[float | None]:
    """For strict JSON."""
    return [value if math.isfinite(value) else None for value in values.tolist()]
