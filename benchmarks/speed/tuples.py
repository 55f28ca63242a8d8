"""Minimal messages and their block form, from a producer that waits for room."""

import subprocess
import tempfile
import time
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path

import msgpack
import numpy as np
import zmq

from benchmarks.speed.measure import Line, seconds
from benchmarks.speed.wire import LOOPBACK, child
from streamcv import Subscriber

_MESSAGES, _C_ROWS = 300_000, 2 * 10**7


def _producer(pipe: Connection) -> None:
    """Packed beforehand, the messages go about as fast as from C."""
    header = {"v": 1, "chain": "a", "names": ["x", "y"]}
    bodies = [
        msgpack.packb(header | {"step": step, "state": [x, y], "g": [x], "pg": [y]})
        for step, (x, y) in enumerate(np.random.default_rng(0).normal(size=(_MESSAGES, 2)).tolist())
    ]
    bodies.append(msgpack.packb(header | {"step": _MESSAGES, "done": True}))
    while True:
        with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
            socket.set(zmq.XPUB_NODROP, 1)
            socket.connect(pipe.recv())
            socket.recv()
            pipe.send(None)
            for body in bodies:
                socket.send(b"streamcv", 2)
                socket.send(body)
            pipe.recv()


def _until_done(subscriber: Subscriber, rows: int) -> None:
    while not subscriber._listener.advance().done:
        time.sleep(0.02)
    if (chain := subscriber._listener.chains.current()[0]).n != rows:
        raise AssertionError(f"{chain.lost} rows were lost")


def _ours(producer: Connection) -> float:
    with Subscriber(LOOPBACK, chains=1) as subscriber:
        producer.send(subscriber.address)
        producer.recv()
        start = time.process_time()
        _until_done(subscriber, _MESSAGES)
        producer.send(None)
        return (time.process_time() - start) / _MESSAGES


def _bare(producer: Connection) -> float:
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe(b"")
        socket.bind(LOOPBACK)
        producer.send(socket.last_endpoint.decode())
        while not producer.poll():
            socket.poll(1)
        producer.recv()
        start = time.process_time()
        for _ in range(_MESSAGES + 1):
            socket.recv()
            msgpack.unpackb(socket.recv())
        producer.send(None)
        return (time.process_time() - start) / _MESSAGES


def minimal() -> Iterator[Line]:
    with child(_producer) as producer:
        ours, bare = np.median([(_ours(producer), _bare(producer)) for _ in range(7)], axis=0)
    what = "A monitor's processor time for a minimal message"
    yield Line(what, seconds(ours), f"receive and unpack: {seconds(bare)}", ours / bare)


def c_example() -> Iterator[Line]:
    source = Path(__file__).parents[2] / "examples/producer.c"
    with tempfile.TemporaryDirectory() as folder, Subscriber(LOOPBACK, chains=1) as subscriber:
        subprocess.run(["cc", "-O2", source, "-o", f"{folder}/p", "-lzmq", "-lm"], check=True)
        start, command = (
            time.perf_counter(),
            [f"{folder}/p", subscriber.address, "a", str(_C_ROWS), "1"],
        )
        with subprocess.Popen(command, stdout=subprocess.DEVNULL):
            _until_done(subscriber, _C_ROWS)
        rate = _C_ROWS / (time.perf_counter() - start)
    yield Line("The C example, none lost", f"{rate / 1e6:.1f}M rows/s")
