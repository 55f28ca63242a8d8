"""Fitting every statistic's control on some draws, and applying the controls to others.

Problem. A control has mean zero for fixed coefficients. On the draws that they were fitted to, it
also follows the noise, which makes the error look too small.

Formula. Cut the draws into `tuning.FOLDS` consecutive folds. For a statistic h and a draw x in
fold k, the *held-out* series and the *refitted* one are

    h(x) − θ₋ₖ·c(x; V₋ₖ)        and        h(x) − θ·c(x; V₋ₖ),

where c are the controls, and neither their `fields` V₋ₖ nor their coefficients θ₋ₖ are fitted on
fold k. The folds are consecutive so that few of a draw's correlated neighbours are in another fold.

The error comes from the first series, and the estimate from the second, whose θ saw all the draws.
A θ₋ₖ must extrapolate to the furthest draws of fold k, and often misses them widely. Refitting
avoids that for a bias of order 1/n, as in any regression estimator. Its own residuals would
understate the error.

The separation is not complete. The coordinates, directions and designs, the elimination and the
covariance in `scales`, and the penalties come from all the draws. And θ₋ₖ is fitted on other folds'
features, whose fields did see fold k. `python -m benchmarks.learned coverage` checks the errors.

Source. For cross-fitting, see Chernozhukov et al. (2018), doi:10.1111/ectj.12097. Taking only the
error from it is this project's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamcv.gradients import tuning
from streamcv.gradients.latent import Latent
from streamcv.gradients.learned.coordinates import Coordinates, Points
from streamcv.gradients.learned.directions.search import own_coordinates
from streamcv.gradients.learned.dither import Dither
from streamcv.gradients.learned.fields import Basis
from streamcv.gradients.learned.functions import Functions
from streamcv.gradients.learned.latent import LatentModel
from streamcv.gradients.learned.targets import gathered
from streamcv.state import Array


class Rows(NamedTuple):
    """Finite draws. The first axis is the row."""

    values: Array
    z: Array
    gradient: Array
    places: Array
    """Of each in its chain."""
    conditionals: Array


@dataclass
class Model:
    """For all the targets: those that are functions of the coordinates, and the latent ones."""

    latent: Latent
    nodes: Array
    """Shape (target, level): where each target's distribution function is estimated."""
    residuals: Array
    """The columns of those that are used."""
    coordinates: Coordinates | None = None
    dither: Dither | None = None
    of_functions: Functions | None = None
    of_latent: LatentModel | None = None

    @classmethod
    def cross_fitted(
        cls,
        rows: Rows,
        names: tuple[Sequence[str], Sequence[str]],
        latent: Latent,
        nodes: Array,
        starts: Array,
    ) -> tuple["Model", Array]:
        """A model, and the controlled series' means over the groups of rows that `starts` begin.

        `names` are those of the targets, and those of the coordinates if they have any.
        """
        model, d = cls(latent, nodes, _moving(rows.conditionals, latent.residuals)), rows.z.shape[1]
        others = model._others
        values, targets = rows.values[:, others], [names[0][index] for index in others]
        own = own_coordinates(values, rows.z)
        if d:
            borrowed = dict(zip(own.tolist(), targets, strict=True))
            labels = names[1] or [borrowed.get(index, f"[{index}]") for index in range(d)]
            model.coordinates = Coordinates.fit(rows.z, rows.gradient, labels, own)
            model.dither = Dither.fit(rows.z)
        points, parts = model._points(rows), []
        edges = np.linspace(0, len(values), tuning.FOLDS + 1).astype(int).tolist()
        folds = [slice(*pair) for pair in pairwise(edges)]
        if len(others) and model.coordinates and model.dither:
            wanted, steps = (values.T.copy(), targets, own, nodes[others]), model.dither.steps
            # Before the dither, which makes repeats differ.
            _, new = np.unique((rows.z / model.coordinates.sd).sum(axis=1), return_index=True)
            model.of_functions, means = Functions.cross_fitted(
                *wanted, model.coordinates, steps, points, new, folds, starts
            )
            parts.append((others, means))
        if latent.groups:
            basis = Basis.fit(model.coordinates, points) if model.coordinates else None
            model.of_latent = LatentModel.of(latent, basis, rows.values, nodes)
            means = model.of_latent.means(points, rows.conditionals, starts, folds)
            parts.append((latent.targets, means))
        return model, gathered(len(nodes), starts, parts)

    def applied(self, rows: Rows, starts: Array) -> Array:
        """The means of the controlled series over groups of new rows."""
        points, others, parts = self._points(rows), self._others, []
        if self.of_functions:
            parts.append((others, self.of_functions.applied(rows.values.T[others], points, starts)))
        if self.of_latent:
            means = self.of_latent.means(points, rows.conditionals, starts, None)
            parts.append((self.latent.targets, means))
        return gathered(len(self.nodes), starts, parts)

    @property
    def _others(self) -> Array:
        return np.setdiff1d(np.arange(len(self.nodes)), self.latent.targets)

    def _points(self, rows: Rows) -> Points:
        residuals = np.nan_to_num(rows.conditionals.T[self.residuals], posinf=0, neginf=0)
        if not (self.coordinates and self.dither):
            return Points.of_residuals(residuals)
        z = self.dither.applied(rows.z, rows.places)
        return self.coordinates.points(z, rows.gradient, residuals)


def _moving(conditionals: Array, count: int) -> Array:
    """Of the last `count` columns, those that are finite and change sign often.

    While a label stands still, its residual is a smooth function of the rest whose mean is not
    zero. A fit would take that for a perfect control.
    """
    columns = np.arange(conditionals.shape[1] - count, conditionals.shape[1])
    residuals = conditionals[:, columns]
    changes = np.count_nonzero(np.diff(residuals > 0, axis=0), axis=0)
    return columns[(changes >= tuning.FEWEST_SIGN_CHANGES) & np.isfinite(residuals).all(axis=0)]
