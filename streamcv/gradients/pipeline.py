"""The one way from z and the gradient to controls, whatever the source of the rows.

A `Recorder` has it complete a block with polynomial controls, which the chain keeps as its G. It
then hands over the rows that the chain kept. Those go to the checks, whose verdict marks the
chains, and to the learner, which later adds its series to them.
"""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from streamcv.alerts import Alert, Alerts, about_controls
from streamcv.controls.stein import Stein
from streamcv.gradients.checks.check import GradientCheck
from streamcv.gradients.checks.density import LogDensity
from streamcv.gradients.latent import Latent
from streamcv.gradients.learning.learner import Learner
from streamcv.state import MISMATCHED, REFUSED, Array, Block, Layout, Recorder, limits


class GradientOptions(NamedTuple):
    """What a source may know of its gradient, beyond its values."""

    order: str = "auto"
    """As for `Stein`. Only "auto" learns controls."""
    parameters: Sequence[str] = ()
    """What each coordinate stands for, where its own name does not say."""
    preferred: Sequence[int] = ()
    """The coordinates that get polynomial controls first, if not all can."""
    density: LogDensity | None = None
    """To check the gradient against."""
    numeric: bool = False
    """Whether it comes from differences, and so only now and then. It is NaN between."""
    latent: Latent = Latent()
    """What the rows' `conditionals` hold."""


class Check(Protocol):
    """What a pipeline and its users need of a `GradientCheck`."""

    density: LogDensity | None
    verdict: tuple[str, Alerts]

    @property
    def running(self) -> bool: ...

    def add(self, values: Array, z: Array, gradient: Array | None = None) -> None: ...

    def due(self, *, final: bool) -> bool: ...

    def run(self, *, final: bool) -> None: ...


class Pipeline:
    """For all the chains of a run that are held in one place. `rows` is their layout as they come.

    With no `options`, the rows are a user's own.
    """

    def __init__(
        self, rows: Layout, options: GradientOptions | None = None, check: Check | None = None
    ) -> None:
        order, parameters, preferred, density, self._numeric, latent = options or GradientOptions()
        parameters = parameters or rows.coordinates
        self.coordinates, self._discrete = rows.coordinates, latent.discrete
        self._stein = _stein(rows, "0" if self._numeric else order, preferred)
        self.layout = (
            _with_controls(rows, self._stein) if options is not None else state_layout(rows)
        )
        """Of a new chain's state."""
        self._builds_polynomials = options is not None or self.layout.k > 0
        self.check: Check = check or GradientCheck(
            parameters, rows.walkers, density, self._numeric, rows.targets
        )
        learns = order == "auto"
        self.learner = Learner(rows.targets, parameters, rows.walkers, latent) if learns else None
        self._marked: dict[Recorder, Alerts] = {}
        """The warnings that the checks have put on each chain."""
        self._can_check, self._own_check = False, check is not None

    @property
    def refused(self) -> bool:
        return self.check.verdict[0] in (REFUSED, MISMATCHED)

    def takes(self, block: Block) -> bool:
        return block.z is not None

    def prepare(self, recorder: Recorder, layout: Layout) -> Layout:
        """Before a chain takes rows of this layout. It gives the layout for a new chain's state."""
        self.mark(recorder)
        if self._discrete and not recorder.chain.discrete:
            recorder.amend(discrete=True)
        if self.learner and not self._numeric:
            self.learner.open(recorder)
        return _with_controls(layout, self._stein) if self._builds_polynomials else layout

    def completed(self, recorder: Recorder, layout: Layout, block: Block) -> Block:
        """With G for a chain of that layout. Zero, in a row with no gradient, has mean zero too."""
        if layout.k <= block.g.shape[1]:
            return block
        z, gradient, shape = block.z, block.gradient, (block.rows, layout.k)
        if z is None or gradient is None or layout.k != len(self._stein.names):
            return block._replace(g=np.zeros(shape))
        known = self._known(z, gradient)
        g = built = self._stein(z[known], gradient[known])
        if len(built) < block.rows:
            (g := np.zeros(shape))[known] = built
        return block._replace(g=g)

    def take(self, recorder: Recorder, place: int, block: Block) -> None:
        """The rows of a chain from `place` on. If the learner is lossless, it may take a while."""
        values, z, gradient = block.f, block.z, block.gradient
        assert z is not None and gradient is not None
        known = self._known(z, gradient)
        # The checks on a numeric gradient need only the draws.
        seen = slice(None) if self._numeric else known
        self.check.add(values[seen], z[seen], None if self._numeric else gradient[seen])
        if len(places := np.arange(place, place + block.rows)[known]):
            self._can_check = self._own_check or bool(self.coordinates)
            if self.learner:
                self.learner.add(recorder, places, block.taken(known))

    def for_learner(self, place: int, block: Block) -> tuple[Array, Block]:
        """The rows of a block that a learner elsewhere would need, after their places."""
        assert block.z is not None and block.gradient is not None
        known = self._known(block.z, block.gradient)
        return np.arange(place, place + block.rows)[known], block.taken(known)

    def verify(self, *, final: bool) -> None:
        """Check the gradient if that is due. It may take a while, so hold no lock."""
        if self._can_check and self.check.due(final=final):
            self.check.run(final=final)
            for recorder in list(self._marked):
                self.mark(recorder)

    def finish(self) -> None:
        """Check and learn from every row so far, however long that takes. More can still come."""
        self.verify(final=True)
        if self.learner and not self.refused:
            self.learner.finish()

    def notices(self) -> list[Alert]:
        if self.learner is None:
            return []
        found = [self.learner.failure] if self.learner.failure else []
        if (treated := len(self.learner.targets)) < self.layout.m:
            found.append(about_controls.too_many_targets(treated=treated, count=self.layout.m))
        return found

    def _known(self, z: Array, gradient: Array) -> Array | slice:
        """The rows that have a gradient. One that has a z and is NaN is a fault, and stays."""
        if not np.isnan(gradient[:, :1]).any():
            return slice(None)
        absent = np.isnan(gradient).all(axis=1) & (self._numeric | np.isnan(z).all(axis=1))
        return ~np.asarray(absent)

    def mark(self, recorder: Recorder) -> None:
        """Put the verdict of the checks on a chain."""
        verdict, found = self.check.verdict
        with recorder.lock:
            chain, before = recorder.chain, self._marked.get(recorder)
            if before is None and chain.gradient in (REFUSED, MISMATCHED):
                # It was resumed, and its state holds controls from the gradient that was refused.
                return
            codes = {alert.code for alert in (*(before or ()), *found)}
            if found != before or chain.gradient != verdict:
                others = tuple(alert for alert in chain.alerts if alert.code not in codes)
                recorder.amend(gradient=verdict, alerts=others + found)
            self._marked[recorder] = found


def state_layout(rows: Layout) -> Layout:
    """For a user's own rows. Controls that nobody asked for never put a stream over a limit."""
    layout = _with_controls(rows, _stein(rows, "auto"))
    with suppress(ValueError):
        limits.check_layout(layout)
        if layout.m * layout.k <= limits.MOST_UNASKED_PRODUCTS:
            return layout
    return replace(rows, coordinates=())


def _with_controls(rows: Layout, stein: Stein) -> Layout:
    """Controls that a user gives take the place of the polynomials."""
    return replace(rows, controls=rows.controls or stein.names, coordinates=())


def _stein(rows: Layout, order: str, preferred: Sequence[int] = ()) -> Stein:
    # Learned controls use every coordinate, so it is no loss if the polynomials do not.
    with warnings.catch_warnings(action="ignore"):
        return Stein(rows.coordinates, order, preferred=preferred)
