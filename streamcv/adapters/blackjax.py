"""BlackJAX, whose sampling loop belongs to its user."""

from collections.abc import Callable
from typing import Any

import numpy as np

from streamcv.adapters import trees
from streamcv.adapters.base import Adapter
from streamcv.extras import require
from streamcv.state import whole_number


class Monitor(Adapter):
    """Let `run` be the sampling loop, or pass your own loop's output to `update`.

    `constrain` maps one position to the values to report, such as a dict of constrained
    parameters. The other arguments are those of `Adapter`.
    """

    _never_called = "Neither run nor update was called, so there is nothing to estimate."

    def __init__(
        self,
        address: str | None = None,
        *,
        constrain: Callable[[Any], Any] | None = None,
        **options: Any,
    ) -> None:
        require("blackjax", "blackjax")
        self._jax = require("jax", "blackjax")
        self._constrain = constrain and self._jax.jit(self._jax.vmap(constrain))
        super().__init__(address, **options)

    def update(self, states: Any, infos: Any = None, chain: object = 0) -> None:
        """Add consecutive states after warm-up, stacked as `jax.lax.scan` returns them."""
        self._update(states, getattr(infos, "is_divergent", ()), chain, None, None)

    def run(
        self,
        rng_key: Any,
        step: Callable[[Any, Any], Any],
        state: Any,
        steps: int,
        *,
        chunk: int = 200,
    ) -> tuple[Any, Any]:
        """Call `step(key, state)` `steps` times from a warmed-up `state`, or until told to stop.

        `state` may be a list, one for each chain. Returns the last state and the stacked
        positions, or a list of each. Draws are reported every `chunk` steps.
        """
        jax, steps = self._jax, whole_number("steps", steps, 1)
        chunk = min(whole_number("chunk", chunk, 1), steps)

        @jax.jit
        def advance(key: Any, first: Any, start: Any) -> Any:
            def one(current: Any, index: Any) -> Any:
                following, info = step(jax.random.fold_in(key, index), current)
                return following, (following, getattr(info, "is_divergent", False))

            return jax.lax.scan(one, first, start + jax.numpy.arange(chunk))[1]

        states = list(state) if isinstance(state, list) else [state]
        keys, paths = jax.random.split(rng_key, len(states)), [list[Any]() for _ in states]
        for start in range(0, steps, chunk):
            # The last chunk is run whole and cut, since another length would compile again.
            count = min(chunk, steps - start)
            for chain, key in enumerate(keys):
                path, divergent = jax.device_get(advance(key, states[chain], start))
                self._update(path, divergent, chain, count, steps)
                states[chain] = jax.tree.map(lambda leaf, count=count: leaf[count - 1], path)
                paths[chain].append(
                    jax.tree.map(lambda leaf, count=count: leaf[:count], path.position)
                )
            if self.should_stop:
                break
        self._buffer.flush()
        positions = [jax.tree.map(lambda *parts: np.concatenate(parts), *path) for path in paths]
        return (states, positions) if isinstance(state, list) else (states[0], positions[0])

    def _update(
        self, states: Any, divergent: Any, chain: object, count: int | None, total: int | None
    ) -> None:
        jax, z = self._jax, states.position
        if np.ndim(states.logdensity) != 1:
            raise ValueError("states must be one chain's states, stacked along one leading axis")
        values = self._constrain(z) if self._constrain else z
        # logdensity_grad is +∇ log π.
        gradient = getattr(states, "logdensity_grad", None)
        if gradient is None:
            z = ()
            self._no_gradients("This algorithm keeps no gradient")
        if self._buffer.columns is None:
            self._describe(trees.column_names(jax, values, 1), trees.column_names(jax, z, 1))
        rows = trees.columns(jax, np, (values, z, gradient), len(states.logdensity))[:count]
        self._buffer.take(chain, rows, divergences=int(np.sum(divergent[:count])), total=total)
