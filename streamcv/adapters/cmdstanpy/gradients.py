"""z and the gradient at a run's draws, from its program, which must prove to be the right one.

The proof is lp__. The program must give it again at each draw, to within what the rounding of the
draws explains, which is found by rounding some of them otherwise.

A unit vector is sampled as an unconstrained one whose length r is not saved. Its coordinates give
no controls, and since lp__ has −r² / 2 in it, the proof is then only that the gaps could be those.
"""

from pathlib import Path
from typing import Any

import numpy as np

from streamcv.adapters.cmdstanpy.inits import Inits, root
from streamcv.adapters.cmdstanpy.program import Program
from streamcv.adapters.cmdstanpy.stan_csv import StanCsv
from streamcv.gradients.checks.density import LogDensity
from streamcv.state import Array

# Conventions. The draws that are rounded otherwise, and the multiple of their change that is
# allowed.
_DRAWS_TO_JITTER, _MARGIN = 16, 50
# What CmdStan printed before it had a setting.
_USUAL_DIGITS = 6
# The checks on the density run the program some hundreds of times, and each run reads the data.
_MOST_DATA_FOR_CHECKS = 2**20
# The draws are correlated, so a mean over them is judged as if it were over this share.
_EFFECTIVE_SHARE, _CHANCE = 0.1, 5


class Gradients:
    """For the files of one run. `first` is a row of the `output` file's own values."""

    def __init__(self, model: Any, data: Any, output: StanCsv, first: Array) -> None:
        settings, names = output.settings, output.names[output.sampler_columns :]
        self._program = Program(
            model, _data_of(output) if data is None else data, settings.get("seed", "1")
        )
        digits = settings.get("sig_figs", "")
        self._digits = int(digits) if digits.isdecimal() else _USUAL_DIGITS
        self._inits, self._noise = Inits(names, self._digits), np.nan
        columns, rows = self._program.at_values(self._inits.texts(first[None], self._inits.names))
        self._start = sum(name.endswith("__") for name in columns)
        self._d = (len(columns) - self._start) // 3
        every, self._anchor = columns[self._start :][: self._d], rows[0, self._start :][: self._d]
        self._parameters = list(dict.fromkeys(map(root, every)))
        if missing := [name for name in self._parameters if name not in self._inits.names]:
            raise self._mismatch(f"it has the parameter {missing[0]}, which the draws lack")
        values = dict(zip(names, first, strict=True))
        near = 10.0 ** (2 - self._digits)
        as_printed = {
            name
            for name, z in zip(every, self._anchor, strict=True)
            if abs(values.get(name, np.inf) - z) < near
        }
        self._unit_vectors, hidden = 0, set[str]()
        for array, count in self._inits.unit_vectors(first).items():
            own = {name for name in names if name.startswith(f"{array}.")}
            if own <= as_printed:
                self._unit_vectors, hidden = self._unit_vectors + count, hidden | own
        self._kept = [index for index, name in enumerate(every) if name not in hidden]
        self.coordinates = [every[index] for index in self._kept]

    def density(self, *, with_lengths: bool = False) -> LogDensity | None:
        """Of `coordinates` or, `with_lengths`, of all those that a diagnostic file has."""

        def of_kept(points: Array) -> tuple[Array, Array]:
            whole = np.tile(self._anchor, (len(points), 1))
            whole[:, self._kept] = points
            levels, gradients = self._program.density(whole)
            return levels, gradients[:, self._kept]

        data = self._program.data
        if data and data.stat().st_size > _MOST_DATA_FOR_CHECKS:
            return None
        return self._program.density if with_lengths else of_kept

    def at(self, values: Array, levels: Array) -> tuple[Array, Array]:
        """`levels` are the draws' lp__."""
        rows = self._rows(values)
        if np.isnan(self._noise):
            some = slice(None, None, max(len(values) // _DRAWS_TO_JITTER, 1))
            again = self._rows(self._inits.jittered(values[some]))
            self._noise = float(np.median(np.abs(again[:, 0] - rows[some, 0])))
        self._compare(rows[:, 0] - levels, np.abs(levels).max())
        z, potential_gradient = rows[:, self._start :][:, : self._d], rows[:, -self._d :]
        return z[:, self._kept], -potential_gradient[:, self._kept]

    def _rows(self, values: Array) -> Array:
        return self._program.at_values(self._inits.texts(values, self._parameters))[1]

    def _compare(self, gaps: Array, size: float) -> None:
        tolerance = _MARGIN * self._noise + 10.0 ** (1 - min(self._digits, 12)) * max(size, 1)
        entries = self._d - len(self._kept)
        # Twice the sum of r² / 2 has a χ² distribution, with a degree of freedom for each entry.
        halves = gaps + self._unit_vectors / 2
        error = np.sqrt(entries / 2 / max(_EFFECTIVE_SHARE * len(gaps), 1))
        if entries:
            off = abs(halves.mean() - entries / 2) > _CHANCE * error + tolerance
            off |= np.quantile(halves, 0.002) < -tolerance
        else:
            off = not np.median(np.abs(gaps)) <= tolerance
        if off:
            raise self._mismatch(
                f"its log density is not lp__, by about {np.median(np.abs(gaps)):.2g}"
            )

    def _mismatch(self, cause: str) -> ValueError:
        data = f" with {self._program.data.name}" if self._program.data else ""
        return ValueError(f"{self._program.path.name}{data} did not make these draws: {cause}")


def _data_of(output: StanCsv) -> Path | None:
    """The file that the header names, from here or from the run's folder."""
    if not (named := output.settings.get("data.file")):
        return None
    folder = output.tail.path.parent
    for path in (folder / named, Path(named), folder / Path(named).name):
        if path.is_file():
            return path
    raise ValueError(f"its data file {named} is no longer there; name the data with --data")
