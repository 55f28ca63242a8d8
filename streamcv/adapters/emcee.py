"""emcee. Its walkers are not independent, so an ensemble counts as one chain."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np

from streamcv.adapters.base import Adapter
from streamcv.extras import require
from streamcv.names import element_names
from streamcv.state import Array, checked_names, numbers, whole_number


class Monitor(Adapter):
    """Call `monitor.run(sampler, p0, steps)` in place of `sampler.run_mcmc(p0, steps)`.

    Parameters
    ----------
    names
        Of the coordinates. The default is the sampler's `parameter_names`.
    gradient
        For Stein controls: a function from all walkers' positions (walkers, d) to +∇ log π at
        each, or "blobs" if the log density returns its gradient as its blob. The density must
        then fall smoothly to zero: a hard prior bound breaks the controls.

    The other arguments are those of `Adapter`.
    """

    _never_called = "run was never called, so there is nothing to estimate."

    def __init__(
        self,
        address: str | None = None,
        *,
        names: Sequence[str] | None = None,
        gradient: Callable[[Array], Any] | Literal["blobs"] | None = None,
        **options: Any,
    ) -> None:
        require("emcee", "emcee")
        if not (gradient is None or callable(gradient) or gradient == "blobs"):
            raise ValueError(f'gradient must be a function or "blobs", not {gradient!r}')
        self._names = None if names is None else checked_names("names", names)
        self._gradient = gradient
        super().__init__(address, **options)

    def run(
        self,
        sampler: Any,
        initial: Any,
        steps: int | None,
        *,
        warmup: int = 0,
        chain: object = 0,
        **options: Any,
    ) -> Any:
        """Take up to `steps` steps, leaving out the first `warmup`, and return the last state.

        `options` go to `sampler.sample`. With `steps=None` and `store=False` it runs until told
        to stop.
        """
        walkers, warmup = sampler.nwalkers, whole_number("warmup", warmup)
        names = self._names or _names_of(sampler)
        if len(names) != sampler.ndim:
            raise ValueError(f"names has {len(names)} entries for {sampler.ndim} coordinates")
        self._describe(names, names if self._gradient else (), walkers=walkers)
        total = None if steps is None else steps * walkers
        state = initial = sampler.get_last_sample() if initial is None else initial
        for step, state in enumerate(sampler.sample(initial, iterations=steps, **options)):
            # The gradient is tried at the first step, so that a mistake does not wait for warm-up.
            rows = self._rows(state) if step == 0 or step >= warmup else None
            if step < warmup:
                self._buffer.take(chain, None, warmup=walkers, total=total)
            else:
                self._buffer.take(chain, rows, total=total)
            if self.should_stop:
                break
        self._buffer.flush()
        return state

    def _rows(self, state: Any) -> Array:
        """A copy, since emcee changes its arrays in place."""
        z = state.coords
        if self._gradient is None:
            return z.copy()
        gradient = numbers(
            "gradient", state.blobs if self._gradient == "blobs" else self._gradient(z)
        )
        if gradient.shape != z.shape and not gradient.shape == (z.size,) == (len(z),):
            raise ValueError(f"gradient has shape {gradient.shape}, but the walkers have {z.shape}")
        return np.hstack([z, z, gradient.reshape(z.shape)])


def _names_of(sampler: Any) -> list[str]:
    names = element_names("x", [sampler.ndim])
    for name, where in (getattr(sampler, "parameter_names", None) or {}).items():
        for element, index in zip(
            element_names(name, np.shape(where)), np.ravel(where), strict=True
        ):
            names[index] = element
    return names
