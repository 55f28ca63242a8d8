"""PyMC, through the `callback` of `pm.sample`."""

import logging
import threading
import time
from importlib.util import find_spec
from typing import Any

import numpy as np

from streamcv.adapters.base import RowAdapter
from streamcv.adapters.pymc import bambi
from streamcv.adapters.pymc.model import Compiled
from streamcv.extras import require

_OTHER_WAYS = (
    "For nutpie use streamcv.adapters.nutpie, and for any finished trace "
    "streamcv.summary(trace, model=model)."
)
_MADE_TOO_EARLY = "the model has grown since the Monitor was made: make it once the model is whole"
# A convention, which keeps the cost under the sampler's own. Labels that take more calls of the
# density, such as a change point, are summed out only at every so many draws.
_CALLS_A_DRAW = 16
# Draws are gathered for this long. A gradient costs a third as much straight after another, when
# the processor's cache still holds its code. More would delay a stop: see benchmarks/live/overhead.
_DRAWS_AT_ONCE, _SECONDS_AT_ONCE = 512, 0.25

_Draw = tuple[int, int, bytes | None, bool]
"""The chain, the step, the packed point unless it is warm-up, and whether it diverged."""

log = logging.getLogger("streamcv")


class Monitor(RowAdapter):
    """Pass as `pm.sample(callback=monitor)`.

    Parameters
    ----------
    model
        PyMC's or Bambi's. The default is the one in context.
    address, options
        Those of every `Monitor`.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     rate = pm.Gamma("rate", 5, 1)
    ...     with Monitor() as monitor:
    ...         trace = pm.sample(chains=1, callback=monitor, progressbar=False, random_seed=1)
    >>> monitor.get().mean.round(2)
    array([5.])
    """

    _derived = True
    _never_called = (
        "PyMC never called the adapter. Pass it as pm.sample(callback=...). There is no callback "
        "with step=DEMetropolis, whose chains move as a population (DEMetropolisZ does make one), "
        f"or with another nuts_sampler than pymc. {_OTHER_WAYS}"
    )

    def __init__(self, address: str | None = None, *, model: Any = None, **options: Any) -> None:
        pm = require("pymc", "pymc")
        model = pm.modelcontext(bambi.pymc_model(model))
        self._waiting: list[_Draw] = []
        """The draws that have no row yet."""
        self._data: list[Any] = []
        self._total: int | None = None
        self._given, self._terms = model, _terms_of(model)
        self._lock, self._next_turn = threading.RLock(), 0.0
        super().__init__(address, **options)
        self._model = own = Compiled(model, values=True, gradient=self._order != "0")
        self._points = own.points
        if own.reason:
            self._no_gradients(own.reason)
        for note in own.notes:
            self._buffer.chains.note(note)
        moments = own.moments(lambda name, size: own.columns.get(name, np.full(size, -1)))
        self._describe(
            own.names,
            own.coordinates,
            moments=moments,
            parameters=own.parameters,
            density=own.density,
        )
        self._every = -(-own.calls // _CALLS_A_DRAW) if own.coordinates and own.calls else 1
        prefers_nutpie = int(pm.__version__.partition(".")[0]) >= 6 and find_spec("nutpie")
        if prefers_nutpie and not (own.reason or model.discrete_value_vars):
            log.warning(
                "streamcv: with a callback, PyMC runs its own NUTS in place of nutpie, which is "
                "faster. %s",
                _OTHER_WAYS,
            )

    def __call__(self, trace: Any, draw: Any) -> None:
        # This runs at every draw, so it takes no lock and calls nothing that it can do without.
        waiting, stats, step = self._waiting, draw.stats, draw.draw_idx
        if not waiting:
            self._begin_gathering(trace)
        try:
            if draw.tuning:
                point, diverged = None, False
            elif len(stats) == 1 and "tree_size" in stats[0]:
                point = self._points.packed_from_nuts(draw.point)
                diverged = stats[0].get("diverging", False)
            else:
                point = self._points.packed(draw.point)
                diverged = any(each.get("diverging") for each in stats)
            waiting.append((draw.chain, step, point, diverged))
        except Exception as error:
            self._fail(error)
        if step + 1 == self._total:
            self._wait_for_draws()
            self._buffer.flush()
        elif len(waiting) >= _DRAWS_AT_ONCE or time.monotonic() >= self._next_turn:
            if self.should_stop:
                # PyMC's own way to end early: it returns the draws so far.
                self._buffer.flush()
                raise KeyboardInterrupt
            self._next_turn = time.monotonic() + _SECONDS_AT_ONCE

    def _begin_gathering(self, trace: Any) -> None:
        total = getattr(trace, "draws", None)
        self._total = total if isinstance(total, int) else None
        with self._lock:
            if _terms_of(self._given) != self._terms:
                self._fail(ValueError(_MADE_TOO_EARLY))
            self._data = self._model.data()

    def _fail(self, error: Exception) -> None:
        if not self._buffer.failed:
            self._buffer.fail(error)

    def _wait_for_draws(self) -> None:
        with self._lock:
            # The sampler's thread may be appending, so take only the draws that are there now.
            count = len(self._waiting)
            try:
                while count and not self._buffer.failed:
                    count -= self._take_a_chain(self._waiting[:count])
            except Exception as error:
                self._buffer.fail(error)
            if self._buffer.failed:
                self._waiting.clear()

    def _take_a_chain(self, draws: list[_Draw]) -> int:
        """Make rows of the first one's chain, and say how many draws that took."""
        chain, rows = draws[0][0], None
        own = [draw for draw in draws if draw[0] == chain]
        if points := [point for _, _, point, _ in own if point is not None]:
            steps = [step for _, step, point, _ in own if point is not None]
            # After Ctrl-C, the user may have set other data to predict with.
            with self._model.with_data(self._data):
                rows = self._model.rows(points, np.array(steps) % self._every == 0)
        diverged, warmup = len([draw for draw in own if draw[3]]), len(own) - len(points)
        self._waiting[: len(draws)] = [draw for draw in draws if draw[0] != chain]
        self._buffer.take(chain, rows, warmup=warmup, divergences=diverged, total=self._total)
        return len(own)


def _terms_of(model: Any) -> int:
    return len(model.basic_RVs) + len(model.potentials)
