"""One variable of an estimate, and the questions that it and the whole estimate both answer."""

import warnings
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np

from streamcv.alerts import about_draws
from streamcv.names import Entries, bracketed, listing, variables
from streamcv.result import intervals, text
from streamcv.result.figures import Figures
from streamcv.result.statistics import STATISTICS
from streamcv.state import Array

# A convention: the most draws that are taken to make one effective draw within a mode.
_SLOWEST = 20


class Variable:
    """What `estimate["name"]` gives: one target, or all the entries of an array.

    It has each statistic of an `Estimate`, as a number or in the array's own shape.

    Attributes
    ----------
    shape, labels
        Of the array, and along each of its axes.
    names
        Of its targets, in that shape.
    """

    def __init__(self, estimate: Figures, entries: Entries) -> None:
        self._estimate, self._positions = estimate, entries.positions
        self.shape, self.labels = entries.positions.shape, entries.labels

    def __getattr__(self, name: str) -> Any:
        if name not in (*STATISTICS, "names", "method"):
            raise AttributeError(f"a variable has no {name!r}")
        found = np.asarray(getattr(self._estimate, name))[self._positions]
        return found if self.shape else found.item()

    def __dir__(self) -> list[str]:
        return [*STATISTICS, "names", "method", "shape", "labels", "quantile", "interval"]

    def __repr__(self) -> str:
        return "\n".join(text.table_of(self._estimate, self._positions.ravel().tolist()))

    def quantile(self, p: float | Iterable[float]) -> tuple[Any, Any]:
        """As `Estimate.quantile`."""
        return quantile(self._estimate, self._positions, p)

    def interval(self, prob: float = 0.9, kind: str = "eti") -> tuple[Any, Any]:
        """As `Estimate.interval`."""
        return interval(self._estimate, self._positions, prob, kind)


def find(names: Sequence[str], name: str) -> Entries:
    """A target as it is stored or as it is shown, or else an array."""
    if not isinstance(name, str):
        raise TypeError(f"an estimate is indexed by a name, not by {type(name).__name__}")
    if name in names:
        return Entries(np.array(names.index(name)), [])
    if name in (arrays := variables(names)):
        return arrays[name]
    # ArviZ puts a space after each comma.
    forms = [bracketed(each).replace(", ", ",") for each in names]
    if (form := bracketed(name).replace(", ", ",")) in forms:
        return Entries(np.array(forms.index(form)), [])
    near = get_close_matches(name, arrays) or list(arrays)
    raise KeyError(f"nothing is named {name!r}; there are {listing(near, 8)}")


def quantile(estimate: Figures, positions: Array, p: float | Iterable[float]) -> tuple[Any, Any]:
    table = estimate.quantile_table
    is_many = isinstance(p, Iterable) and not isinstance(p, str)
    values, errors = table.at_each(p) if is_many else table.at(p)  # type: ignore[arg-type]
    return values[..., positions][()], errors[..., positions][()]


def interval(estimate: Figures, positions: Array, prob: float, kind: str) -> tuple[Any, Any]:
    table = estimate.quantile_table.of_targets(which := positions.ravel())
    (low, _), (high, _) = intervals.ends(table, prob, kind)
    if kind == "hdi" and (names := with_two_modes(estimate, which)):
        warnings.warn(f"streamcv: {about_draws.two_modes(names).message}", stacklevel=3)
    return low.reshape(positions.shape)[()], high.reshape(positions.shape)[()]


def with_two_modes(estimate: Figures, which: Array) -> list[str]:
    # Chains that seldom cross between modes have a tiny ESS, but each mode's shape is still known.
    ess = np.fmax(estimate.ess_bulk, estimate.n / _SLOWEST)[which]
    found = intervals.has_two_modes(estimate.quantile_table.of_targets(which), ess)
    return [estimate.names[index] for index in which[found]]
