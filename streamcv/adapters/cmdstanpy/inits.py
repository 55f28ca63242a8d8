"""Printed draws, as initial values that Stan will accept.

Stan checks a constraint to 10⁻⁸, and prints fewer digits than that. Its files do not say which
variables are constrained, so any that meets a constraint but for rounding is made to meet it. That
moves no value by more than its rounding, so it does no harm where there was no constraint.
"""

import re
from collections.abc import Collection, Iterator

import numpy as np
import stanio

from streamcv.state import Array

_ENTRY = re.compile(r"(.+?)((?:\.\d+)+)")


class Inits:
    """`names` are the model's own columns, printed with so many `digits`."""

    def __init__(self, names: list[str], digits: int) -> None:
        self._variables, self._step = stanio.parse_header(",".join(names)), 10.0 ** (1 - digits)
        entries: dict[str, dict[tuple[int, ...], int]] = {}
        for column, hit in enumerate(map(_ENTRY.fullmatch, names)):
            if hit:
                place = tuple(int(each) - 1 for each in hit[2][1:].split("."))
                entries.setdefault(hit[1], {})[place] = column
        self._arrays = {name: _on_a_grid(own) for name, own in entries.items()}

    @property
    def names(self) -> list[str]:
        return list(self._variables)

    def texts(self, draws: Array, names: Collection[str]) -> Iterator[str]:
        """Of the variables `names`, as JSON."""
        with np.errstate(all="ignore"):
            # Towards the centre, off any bound or tie that a value was rounded onto.
            centre = np.nan_to_num(draws.mean(axis=0), posinf=0, neginf=0)
            draws = draws + self._step / 100 * np.nan_to_num(centre - draws, posinf=0, neginf=0)
            for name, columns in self._arrays.items():
                if root(name) in names:
                    draws[:, columns] = self._constrained(draws[:, columns])
        values = {name: self._variables[name].extract_reshape(draws, object=True) for name in names}
        for row in range(len(draws)):
            yield stanio.json.dump_stan_json({name: own[row] for name, own in values.items()})

    def jittered(self, draws: Array) -> Array:
        """As if rounded otherwise. Equal values stay equal, as in a symmetric matrix."""
        return draws * (
            1 + self._step / 10 * np.sin(np.abs(draws) / self._step**2) * (draws % 1 != 0)
        )

    def unit_vectors(self, draw: Array) -> dict[str, int]:
        """The arrays that could be such, and how many each holds."""
        lengths = {name: np.linalg.norm(draw[own], axis=-1) for name, own in self._arrays.items()}
        return {
            name: own.size for name, own in lengths.items() if (abs(own - 1) < self._step).all()
        }

    def _constrained(self, values: Array) -> Array:
        """Simplexes and sums to zero, by row or by column; unit vectors, and Cholesky factors."""
        original = values
        size = np.abs(values).sum(tuple(range(1, values.ndim))[-2:], keepdims=True)
        for axis in (-1, -2)[: values.ndim - 1]:
            total = values.sum(axis, keepdims=True)
            values = np.where(np.abs(total - 1) < self._step * size, values / total, values)
            shift = total / values.shape[axis]
            values = np.where(np.abs(total) < self._step * size, values - shift, values)
        length = np.linalg.norm(values, axis=-1, keepdims=True)
        # A simplex with one entry near 1 has a length near 1 too.
        is_simplex = (np.abs(values.sum(-1, keepdims=True) - 1) < self._step).all(0, keepdims=True)
        values = np.where((np.abs(length - 1) < self._step) & ~is_simplex, values / length, values)
        if values.ndim > 2 and values.shape[-1] == values.shape[-2]:
            symmetric = (original == original.swapaxes(-1, -2)).all(axis=(-1, -2), keepdims=True)
            values = np.where(symmetric, original, values)
        return values


def root(name: str) -> str:
    """The variable that a column belongs to."""
    return re.split(r"[.:]", name, maxsplit=1)[0]


def _on_a_grid(columns: dict[tuple[int, ...], int]) -> Array:
    grid = np.zeros(np.max(list(columns), axis=0) + 1, dtype=int)
    grid[tuple(np.transpose(list(columns)))] = list(columns.values())
    return grid
