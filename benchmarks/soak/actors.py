"""Samplers and monitors as processes that are cheap to start: forks of one that has imported all.

Run as a module, it takes a JSON order on each line of its input, and prints the child's pid.
"""

import json
import os
import signal
import sys
import time
import warnings

import numpy as np

from streamcv import ControlVariates, Publisher
from streamcv.cli import app

ROWS, PAUSE = 1000, 0.25


def block(seed: int, index: int) -> tuple[np.ndarray, ...]:
    x = np.random.default_rng([seed, index]).normal(size=(ROWS, 1))
    return np.exp(x / 2), x, 0 * x


def in_process(seeds: list[int], blocks: list[int]) -> ControlVariates:
    estimator = ControlVariates()
    for chain, (seed, count) in enumerate(zip(seeds, blocks, strict=True)):
        if count:
            parts = zip(*(block(seed, index) for index in range(count)), strict=True)
            estimator.update_many(*map(np.vstack, parts), chain=chain)
    return estimator


def sample(address: str, chain: int, seed: int, blocks: int, checkpoint: str | None) -> None:
    saving = {"checkpoint": checkpoint, "checkpoint_every": 0.5}
    with warnings.catch_warnings(action="ignore"), Publisher(address, chain, **saving) as publisher:
        for index in range(publisher.steps // ROWS, blocks):
            publisher.publish_many(*block(seed, index))
            time.sleep(PAUSE)


def watch(arguments: list[str], output: str) -> None:
    with open(output, "w") as file, open(f"{output}.remarks", "w") as remarks:
        sys.stdout, sys.stderr = file, remarks
        app(
            ["watch", *arguments, "--insecure", "--json", "--interval", "1000"],
            standalone_mode=False,
        )


if __name__ == "__main__":
    import streamcv.cli.monitor
    import streamcv.wire.receiving.listener  # noqa: F401

    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    for line in sys.stdin:
        order = json.loads(line)
        if pid := os.fork():
            print(pid, flush=True)
            continue
        try:
            {"sample": sample, "watch": watch}[order.pop("do")](**order)
        finally:
            os._exit(0)
