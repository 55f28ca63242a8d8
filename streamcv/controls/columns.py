"""From a sampler's (values, z, gradient) to the columns of a stream."""

from collections.abc import Sequence

import numpy as np

from streamcv.controls.stein import Stein
from streamcv.names import selected
from streamcv.state import Array, Block, Layout


class GradientColumns:
    """Chooses the targets, and builds Stein controls.

    `parameters` names what each coordinate stands for, where its own name does not.
    """

    def __init__(
        self,
        names: Sequence[str],
        coordinates: Sequence[str],
        select: Sequence[str],
        order: str,
        walkers: int = 1,
        parameters: Sequence[str] = (),
    ) -> None:
        self._targets = selected(names, select)
        targets = tuple(names[index] for index in self._targets)
        preferred = selected(parameters or coordinates, select, strict=False) if select else ()
        self._stein = Stein(coordinates, order, preferred=preferred)
        self.note = self._stein.note
        self.layout = Layout(targets, self._stein.names, walkers=walkers)

    def block(self, values: Array, z: Array, gradient: Array) -> Block:
        return Block(values[:, self._targets], self._stein(z, gradient), np.empty((len(z), 0)))
