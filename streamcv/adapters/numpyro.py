"""NumPyro, by standing in for the kernel that `MCMC` runs."""

import operator
from collections import namedtuple
from functools import cache, partial
from math import prod
from typing import Any, cast

import numpy as np

from streamcv.adapters import trees
from streamcv.adapters.base import Adapter
from streamcv.extras import require
from streamcv.state import whole_number

_MOST_BUFFERED_VALUES = 2**16


class Monitor(Adapter):
    """Call `monitor.attach(mcmc)` before `mcmc.run`. The arguments are those of `Adapter`.

    The chain is the same as without it, though a constrained value may round differently.
    `MCMC.run` cannot be ended early, so to honour a stop rule, run in rounds from
    `mcmc.post_warmup_state` until `should_stop`.
    """

    _never_called = "NumPyro never reached the adapter. Call monitor.attach(mcmc), then mcmc.run."

    def __init__(self, address: str | None = None, **options: Any) -> None:
        require("numpyro", "numpyro")
        self._jax = require("jax", "numpyro")
        self._numbers: dict[bytes, int] = {}
        super().__init__(address, **options)

    def attach(self, mcmc: Any, every: int = 100) -> None:
        """Have `mcmc` report its draws, `every` so many at a time: leaving JAX is slow."""
        if mcmc.sampler.is_ensemble_kernel:
            raise ValueError("NumPyro's ensemble kernels are not supported; emcee's sampler is")
        if mcmc.last_state is not None or mcmc.post_warmup_state is not None:
            raise ValueError("mcmc has already run; attach the monitor before its warm-up")
        mcmc.sampler = _Kernel(mcmc, self, whole_number("every", every, 1))

    def _wait_for_draws(self) -> None:
        # `MCMC.run` can return while JAX is still sampling.
        self._jax.effects_barrier()

    def _receive(self, key: Any, step: Any, count: Any, buffer: Any, *, num_warmup: int) -> None:
        """The last `count` draws of each chain. A chain is known by its first key."""
        buffer = np.asarray(buffer)[:, : int(count)].astype(float)
        for own_key, rows in zip(np.reshape(key, (len(buffer), -1)), buffer, strict=True):
            with self._buffer.chains.lock:
                chain = self._numbers.setdefault(np.asarray(own_key).tobytes(), len(self._numbers))
            if int(step) <= num_warmup:
                self._buffer.take(chain, None, warmup=len(rows))
            else:
                self._buffer.take(chain, rows[:, :-1], divergences=int(rows[:, -1].sum()))


@cache
def _with_buffer(state_type: Any) -> Any:
    """The kernel's state, plus a field for the chain's key, its step, and its unreported draws."""
    fields = namedtuple("Fields", [*state_type._fields, "streamcv"])  # type: ignore[misc]
    as_the_kernels_own = {"__reduce_ex__": lambda self, _: (state_type, self[:-1])}
    return type("MonitoredState", (fields,), as_the_kernels_own)


class _Kernel:
    """Stands in for the MCMC's kernel, and pickles as that kernel."""

    def __init__(self, mcmc: Any, monitor: Monitor, every: int) -> None:
        self._inner, self._mcmc, self._monitor, self._every = mcmc.sampler, mcmc, monitor, every

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return operator.getitem, ([self._inner], 0)

    def init(
        self, rng_key: Any, num_warmup: int, init_params: Any, model_args: Any, model_kwargs: Any
    ) -> Any:
        jax = self._monitor._jax
        state = self._inner.init(rng_key, num_warmup, init_params, model_args, model_kwargs)
        self._state_type = cast(Any, type(state))
        self._num_warmup = num_warmup
        key = jax.random.key_data(rng_key)
        row = jax.eval_shape(lambda state: self._row(state, key, model_args, model_kwargs), state)
        length = min(self._every, max(_MOST_BUFFERED_VALUES // row.size, 1))
        buffer = np.zeros((row.shape[0], length, row.shape[1]), row.dtype)
        return _with_buffer(self._state_type)(
            *state, jax.device_put((key, np.int32(0), np.int32(0), buffer))
        )

    def sample(self, extended: Any, model_args: Any, model_kwargs: Any) -> Any:
        jax = self._monitor._jax
        key, step, count, buffer = extended.streamcv
        state = self._inner.sample(self._state_type(*extended[:-1]), model_args, model_kwargs)
        buffer = buffer.at[:, count].set(self._row(state, key, model_args, model_kwargs))
        step, count = step + 1, count + 1
        # The warm-up and each run end with a report, so no draw is left behind.
        drawn = step - self._num_warmup
        due = (count == buffer.shape[1]) | (
            (drawn >= 0) & (drawn % max(self._mcmc.num_samples, 1) == 0)
        )
        receive = partial(self._monitor._receive, num_warmup=self._num_warmup)
        jax.lax.cond(
            due, lambda: jax.debug.callback(receive, key, step, count, buffer), lambda: None
        )
        return type(extended)(*state, (key, step, jax.numpy.where(due, 0, count), buffer))

    def _row(self, state: Any, key: Any, model_args: Any, model_kwargs: Any) -> Any:
        """For each vectorized chain: the values, z, +∇ log π, and whether the step diverged."""
        monitor, jax, batch = self._monitor, self._monitor._jax, key.shape[:-1]
        z = getattr(state, self._inner.sample_field)
        constrain = self._inner.postprocess_fn(model_args, model_kwargs)
        values = jax.vmap(constrain)(z) if batch else constrain(z)
        if hasattr(state, "z_grad"):
            # z_grad is the gradient of the potential, −∇ log π.
            gradient = jax.tree.map(jax.numpy.negative, state.z_grad)
        else:
            z = gradient = ()
            monitor._no_gradients(f"{type(self._inner).__name__} keeps no gradient")
        names, coordinates = (trees.column_names(jax, tree, len(batch)) for tree in (values, z))
        monitor._describe(names, coordinates)
        diverging = getattr(state, "diverging", np.zeros(batch, dtype=bool))
        return trees.columns(jax, jax.numpy, (values, z, gradient, diverging), prod(batch))
