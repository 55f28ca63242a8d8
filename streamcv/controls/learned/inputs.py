"""The z and gradient that a user's own sampler hands over beside its values."""

from typing import Any

import numpy as np

from streamcv.controls.learned.learner import Learner
from streamcv.state import Array, Inputs, Layout, Recorder


class Gradients:
    """Checks them before anything changes, and passes them on to a learner."""

    def __init__(self, share: float | None = None) -> None:
        self._share = share
        self._columns: Layout | None = None
        self._learner: Learner | None = None
        self._named = False

    def add(
        self,
        recorder: Recorder,
        inputs: Inputs,
        values: Array,
        z: Any,
        gradient: Any,
        rows: int | None,
        warmup: bool,
    ) -> None:
        """Call it before `recorder` gets the same `rows`, which is None for a single step."""
        (z, gradient), layout = self._checked(z, gradient, rows), inputs.layout
        assert layout and self._columns
        if self._learner is None:
            coordinates = self._columns.targets if self._named else z.shape[1]
            self._learner = Learner(layout.targets, coordinates, layout.walkers, self._share)
        if self._share:
            self._learner.keep_up()
        if not warmup:
            self._learner.add(recorder, recorder.next_place, values, z, gradient)

    def finish(self) -> None:
        if self._learner:
            self._learner.finish()

    def _checked(self, z: Any, gradient: Any, rows: int | None) -> tuple[Array, Array]:
        if z is None or gradient is None:
            raise ValueError(
                "z and gradient go together: the unconstrained point, and +∇ log π there"
            )
        names, found = self._columns.targets if self._columns else None, []
        for argument, given in (("z", z), ("gradient", gradient)):
            inputs = Inputs(names, target_argument=argument)
            if rows is None:
                found.append(np.frombuffer(inputs.row(given))[None])
            else:
                found.append(inputs.block(given)[1].f)
                if len(found[-1]) != rows:
                    raise ValueError(f"{argument} has {len(found[-1])} rows for {rows} steps")
            names = inputs.layout.targets if inputs.layout else None
        self._columns, self._named = inputs.layout, self._named or hasattr(z, "keys")
        return found[0], found[1]
