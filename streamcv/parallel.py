"""Sharing independent parts of a job among the cores that are free. No result depends on that.

NumPy releases the interpreter's lock in its larger operations. Parts that are made of small ones
run slower on threads, and are not shared.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

import numpy as np

Part = TypeVar("Part")
Result = TypeVar("Result")

# A convention. Much of a fit holds the interpreter's lock, so more would mostly wait.
_MOST_THREADS = 4
# A convention. More spread the cost of a call, and fewer stay in the processor's cache.
_DRAWS_AT_ONCE = 1024

_threads = ContextVar("threads", default=1)


def _free_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    load = os.getloadavg()[0] if hasattr(os, "getloadavg") else 0
    # The load counts this process too.
    return max(min(cores or 1, (os.cpu_count() or 1) - int(max(load - 1, 0))), 1)


@contextmanager
def on_free_cores() -> Iterator[None]:
    """Outside this, all is done on one thread, as suits a fit that runs beside a sampler."""
    # Importing it changes the environment, which a process that only publishes is spared.
    from threadpoolctl import threadpool_limits

    token = _threads.set(min(_free_cores(), _MOST_THREADS))
    try:
        # The matrices are too small for BLAS's own threads, which would only compete.
        with threadpool_limits(1, "blas"):
            yield
    finally:
        _threads.reset(token)


def each(work: Callable[[Part], Result], parts: Sequence[Part]) -> list[Result]:
    if (threads := min(_threads.get(), len(parts))) < 2:
        return [work(part) for part in parts]
    pool = ThreadPoolExecutor(threads, "streamcv-part")
    # A part's own parts stay on its thread.
    token = _threads.set(1)
    try:
        # The context carries that, and NumPy's handling of overflow.
        futures = [pool.submit(copy_context().run, work, part) for part in parts]
        return [future.result() for future in futures]
    finally:
        _threads.reset(token)
        pool.shutdown(wait=False, cancel_futures=True)


def by_draws(work: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    """`work` on a stretch of the draws at a time, which run along the last axis."""
    starts = range(0, arrays[0].shape[-1], _DRAWS_AT_ONCE)
    parts = [[array[..., start : start + _DRAWS_AT_ONCE] for array in arrays] for start in starts]
    return np.concatenate(each(lambda part: work(*part), parts), axis=-1)
