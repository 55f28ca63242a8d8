"""emcee. Its walkers are not independent, so an ensemble counts as one chain."""

from collections.abc import Callable, Sequence
from functools import partial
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
        each, or "blobs" if the log density returns its gradient as its blob. A hard prior bound
        that the draws come near breaks the controls: that is `bad_gradient`, and none is used.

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
        density = partial(self._density, sampler)
        self._describe(names, names if self._gradient else (), walkers=walkers, density=density)
        total = None if steps is None else steps * walkers
        state = initial = sampler.get_last_sample() if initial is None else initial
        for step, state in enumerate(sampler.sample(initial, iterations=steps, **options)):
            if step == 0:
                # A mistake in the gradient must not wait for the warm-up.
                self._gradients(state.coords, state.blobs)
            if step < warmup:
                self._buffer.take(chain, None, warmup=walkers, total=total)
            elif not self._buffer.failed:
                try:
                    self._buffer.take(chain, self._rows(state), total=total)
                except Exception as error:
                    self._buffer.fail(error)
            if self.should_stop:
                break
        # The sampler's pool may be closed by the time that a result is asked for.
        self._buffer.verify(final=True)
        return state

    def _rows(self, state: Any) -> Array:
        """A copy, since emcee changes its arrays in place."""
        z = state.coords
        return np.hstack([z, z, self._gradients(z, state.blobs)]) if self._gradient else z.copy()

    def _gradients(self, z: Array, blobs: Any) -> Array:
        if self._gradient is None:
            return z[:, :0]
        gradient = numbers("gradient", blobs if self._gradient == "blobs" else self._gradient(z))
        if gradient.shape != z.shape and not gradient.shape == (z.size,) == (len(z),):
            raise ValueError(f"gradient has shape {gradient.shape}, but the walkers have {z.shape}")
        return gradient.reshape(z.shape)

    def _density(self, sampler: Any, points: Array) -> tuple[Array, Array]:
        levels, blobs = sampler.compute_log_prob(points)
        try:
            return levels, self._gradients(points, blobs)
        except Exception:
            # The function may insist on one row for each walker.
            padded = np.resize(points, (max(sampler.nwalkers, len(points)), sampler.ndim))
            return levels, self._gradients(padded, blobs)[: len(points)]


def _names_of(sampler: Any) -> list[str]:
    names = element_names("x", [sampler.ndim])
    for name, where in (getattr(sampler, "parameter_names", None) or {}).items():
        for element, index in zip(
            element_names(name, np.shape(where)), np.ravel(where), strict=True
        ):
            names[index] = element
    return names
