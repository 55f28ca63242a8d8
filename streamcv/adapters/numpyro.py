"""NumPyro, by wrapping the kernel that `MCMC` runs."""

from collections import namedtuple
from functools import cache
from typing import Any

import numpy as np

from streamcv.adapters import trees
from streamcv.adapters.base import Adapter
from streamcv.extras import require
from streamcv.inference.estimate import Estimate


class Monitor(Adapter):
    """Use as `MCMC(monitor.wrap(NUTS(model)), ...)`. The arguments are those of `Adapter`.

    The draws are the same as without it. `MCMC.run` cannot be ended early, so to honour a stop
    rule, run in rounds from `mcmc.post_warmup_state` until `should_stop`.
    """

    _never_called = "NumPyro never ran the wrapped kernel. Use MCMC(monitor.wrap(kernel), ...)."

    def __init__(self, address: str | None = None, **options: Any) -> None:
        require("numpyro", "numpyro")
        self._jax = require("jax", "numpyro")
        self._numbers: dict[bytes, int] = {}
        super().__init__(address, **options)

    def wrap(self, kernel: Any) -> Any:
        """A kernel that does what `kernel` does, and reports each draw."""
        if kernel.is_ensemble_kernel:
            raise ValueError("NumPyro's ensemble kernels are not supported; emcee's sampler is")
        return _Kernel(kernel, self)

    def get(self, method: str | None = None, discard: float = 0.0) -> Estimate:
        # `MCMC.run` can return while JAX is still sampling.
        self._jax.effects_barrier()
        return super().get(method, discard)

    def save(self, path: Any) -> None:
        self._jax.effects_barrier()
        super().save(path)

    def close(self) -> None:
        self._jax.effects_barrier()
        super().close()

    def _receive(self, tags: Any, rows: Any) -> None:
        """One draw of each chain. A tag is the chain's first key, then two flags."""
        for tag, row in zip(np.asarray(tags), np.array(rows, dtype=float), strict=True):
            with self._lock:
                chain = self._numbers.setdefault(tag[:-2].tobytes(), len(self._numbers))
            if tag[-2]:
                self._take(chain, None, warmup=1)
            else:
                self._take(chain, row, divergences=int(tag[-1]))


@cache
def _with_tag(fields: tuple[str, ...]) -> Any:
    """The kernel's state, plus a field for which chain it is and how much warm-up is left."""
    return namedtuple("MonitoredState", [*fields, "streamcv"])


class _Kernel:
    def __init__(self, inner: Any, monitor: Monitor) -> None:
        self._inner, self._monitor, self._jax = inner, monitor, monitor._jax

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_inner"), name)

    def init(self, rng_key: Any, num_warmup: int, *args: Any, **kwargs: Any) -> Any:
        state = self._inner.init(rng_key, num_warmup, *args, **kwargs)
        self._state_type = type(state)
        key = self._jax.random.key_data(rng_key)
        left = self._jax.numpy.full(key.shape[:-1], num_warmup, dtype="int32")
        return _with_tag(state._fields)(*state, (key, left))

    def sample(self, tagged: Any, model_args: Any, model_kwargs: Any) -> Any:
        jax, jnp, monitor = self._jax, self._jax.numpy, self._monitor
        key, left = tagged.streamcv
        state = self._inner.sample(self._state_type(*tagged[:-1]), model_args, model_kwargs)
        z = getattr(state, self._inner.sample_field)
        constrain = self._inner.postprocess_fn(model_args, model_kwargs)
        values = jax.vmap(constrain)(z) if left.ndim else constrain(z)
        if hasattr(state, "z_grad"):
            # z_grad is the gradient of the potential, −∇ log π.
            gradient = jax.tree.map(jnp.negative, state.z_grad)
        else:
            z = gradient = ()
            monitor._no_gradients(f"{type(self._inner).__name__} keeps no gradient")
        names, coordinates = (trees.column_names(jax, tree, left.ndim) for tree in (values, z))
        monitor._describe(names, coordinates)

        diverging = getattr(state, "diverging", jnp.zeros_like(left))
        flags = ((left > 0).astype("uint32"), jnp.asarray(diverging).astype("uint32"))
        tags = trees.columns(jax, jnp, (key, *flags), left.size)
        jax.debug.callback(
            monitor._receive, tags, trees.columns(jax, jnp, (values, z, gradient), left.size)
        )
        return type(tagged)(*state, (key, jnp.maximum(left - 1, 0)))
