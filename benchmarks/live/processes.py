"""A sampler on one core, and `streamcv watch` with its worker on another."""

import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple, TypeVar

import numpy as np

SAMPLER_CORE, MONITOR_CORE = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))
Row = TypeVar("Row")


class Update(NamedTuple):
    time: float
    n: int
    gain: float
    """Of the median target's mean."""
    codes: set[str]


class Watch(NamedTuple):
    address: str
    pid: int
    updates: list[Update]


@contextmanager
def watching() -> Iterator[Watch]:
    """This process must stay off the monitor's core, and reads its output only at the end."""
    command = ["taskset", "-c", str(MONITOR_CORE), sys.executable, "-m", "streamcv", "watch"]
    command += ["tcp://127.0.0.1:0", "--json", "--exit-when-done", "--chains", "1"]
    lines: list[tuple[float, bytes]] = []
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout and process.stderr

        def read(output=process.stdout) -> None:
            os.sched_setaffinity(threading.get_native_id(), {MONITOR_CORE})
            lines.extend((time.monotonic(), line) for line in output)

        (reader := threading.Thread(target=read)).start()
        watch = Watch(process.stderr.readline().split()[-1].decode(), process.pid, [])
        try:
            yield watch
        except BaseException:
            process.kill()
            raise
        reader.join()
    for when, line in lines:
        result = json.loads(line)
        gains = [target["vrf"] or 1 for target in result["targets"].values()] or [1]
        codes = {alert["code"] for alert in result["warnings"]}
        watch.updates.append(Update(when, result["n"], float(np.median(gains)), codes))


def paced(rows: Iterable[Row], rate: float) -> Iterator[Row]:
    start = time.monotonic()
    for index, row in enumerate(rows):
        if (early := start + index / rate - time.monotonic()) > 0.002:
            time.sleep(early)
        yield row


def children(pid: int) -> list[int]:
    found = []
    for task in os.listdir(f"/proc/{pid}/task"):
        # A thread may have ended since it was listed.
        with suppress(OSError), open(f"/proc/{pid}/task/{task}/children") as listed:
            found += map(int, listed.read().split())
    return found
