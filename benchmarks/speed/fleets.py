"""Many chains in one process."""

import socket
import warnings
from collections.abc import Iterator
from multiprocessing.connection import Connection

import numpy as np

from benchmarks.speed.measure import Line, block, seconds, timed
from benchmarks.speed.wire import LOOPBACK, child
from streamcv import ControlVariates, Publisher, Subscriber

_CHAINS, _STEPS, _BLOCKS = 10_000, 20, 10


def _steps(seed: int) -> list[np.ndarray]:
    return [part.reshape(_CHAINS, _STEPS, 7) for part in block(7, 7, _CHAINS * _STEPS, seed)]


def _vectorised_sampler(pipe: Connection, address: str) -> None:
    with Publisher(address, chains=_CHAINS) as publisher:
        for seed in range(_BLOCKS):
            publisher.publish_chains(*_steps(seed))
    pipe.send(None)


def vectorised() -> Iterator[Line]:
    estimator, what = ControlVariates(), "10,000 vectorised chains of (7, 7)"
    adding = [
        timed(lambda own=own: estimator.update_chains(*own)) for own in map(_steps, range(_BLOCKS))
    ]
    yield Line(f"`update_chains`, a step of {what}", seconds(float(np.median(adding)) / _STEPS))
    yield Line("`get()` on those after 200 steps", seconds(timed(estimator.get)))
    with (
        Subscriber(LOOPBACK) as subscriber,
        child(_vectorised_sampler, subscriber.address) as sampler,
    ):
        sampler.recv()
        if subscriber.get().n != estimator.get().n:
            raise AssertionError("rows were lost")
        yield Line("A monitor's refresh on those", seconds(timed(subscriber.get)))


def _closing(address: str, count: int) -> str:
    fleet = [Publisher(address, chain) for chain in range(count)]
    for publisher in fleet:
        publisher.publish_many(*block(7, 7, 100))
    with warnings.catch_warnings(action="ignore"):
        return seconds(timed(lambda: [publisher.close() for publisher in fleet]))


def publishers() -> Iterator[Line]:
    with Subscriber(LOOPBACK) as subscriber:
        yield Line("Closing 300 publishers in turn", _closing(subscriber.address, 300))
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        yield Line("Closing 64 in turn, with no monitor", _closing(address, 64))
