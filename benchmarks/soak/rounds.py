"""One round: a few chains, a monitor, some faults, and a verdict."""

import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.soak import actors
from benchmarks.soak.network import Network

FAULTS = ("partition", "kill monitor", "pause monitor", "kill sampler", "pause sampler")
_SAY_WHAT_IS_MISSING = {"chain_missing", "chain_silent", "rows_lost"}
_CHAINS, _LONGEST_FAULT = 3, 12.0


class Side:
    """Starts actors in one namespace."""

    def __init__(self, prefix: list[str]) -> None:
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.parent = subprocess.Popen([*prefix, sys.executable, "-m", actors.__name__], **pipes)

    def start(self, do: str, **order: object) -> int:
        print(json.dumps(order | {"do": do}), file=self.parent.stdin, flush=True)
        assert self.parent.stdout
        return int(self.parent.stdout.readline())


def _signal(pid: int, number: int) -> bool:
    with suppress(ProcessLookupError):
        os.kill(pid, number)
        return True
    return False


def _wait_until(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "a process hangs"
        time.sleep(0.05)


def _wait(pid: int) -> None:
    _wait_until(lambda: not _signal(pid, 0))


class Round:
    def __init__(self, seed: int, net: Network, sides: tuple[Side, Side], folder: Path) -> None:
        self._rng, self._net, self._sides = np.random.default_rng(seed), net, sides
        self._folder, self._seeds = folder, [seed * _CHAINS + chain for chain in range(_CHAINS)]
        self._saves, self._resumes = (self._rng.random(2) < 0.6).tolist()
        self.blocks = self._rng.integers(8, 80, _CHAINS).tolist()
        self.faults = [
            (
                self._rng.uniform(0.3, 3),
                str(self._rng.choice(FAULTS)),
                _LONGEST_FAULT * self._rng.random() ** 2,
            )
            for _ in range(self._rng.integers(1, 4))
        ]

    def play(self) -> str:
        self._monitor, self._samplers = self._watch(), list(map(self._sample, range(_CHAINS)))
        for delay, fault, seconds in self.faults:
            time.sleep(delay)
            self._inflict(fault, seconds)
        for pid in self._samplers:
            _wait(pid)
        _signal(self._monitor, signal.SIGTERM)
        _wait(self._monitor)
        return self._verdict(json.loads((self._folder / "out").read_text().splitlines()[-1]))

    def _watch(self) -> int:
        flags = ["--checkpoint", str(self._folder / "monitor"), "--checkpoint-every", "1"]
        # Without --chains, no monitor can miss a chain that died before it reached one.
        arguments = [self._net.address, "--chains", str(_CHAINS), *flags * self._saves]
        (remarks := self._folder / "out.remarks").write_text("")
        pid = self._sides[0].start("watch", arguments=arguments, output=str(self._folder / "out"))
        _wait_until(lambda: "Watching" in remarks.read_text())
        return pid

    def _sample(self, chain: int) -> int:
        order = {"chain": chain, "seed": self._seeds[chain], "blocks": self.blocks[chain]}
        saved = str(self._folder / f"chain{chain}") if self._resumes else None
        return self._sides[1].start("sample", address=self._net.address, checkpoint=saved, **order)

    def _inflict(self, fault: str, seconds: float) -> None:
        chain = int(self._rng.integers(_CHAINS))
        victim = self._monitor if "monitor" in fault else self._samplers[chain]
        self._net.part(fault == "partition")
        struck = fault != "partition" and _signal(
            victim, signal.SIGKILL if "kill" in fault else signal.SIGSTOP
        )
        time.sleep(seconds)
        self._net.part(False)
        if fault == "kill monitor":
            _wait(victim)
            self._monitor = self._watch()
        elif struck and "pause" in fault:
            _signal(victim, signal.SIGCONT)
        elif struck and self._resumes:
            self._samplers[chain] = self._sample(chain)

    def _verdict(self, result: dict[str, Any]) -> str:
        """Whatever the monitor holds must be right, whole or not."""
        counts = [result["chains"].get(str(chain), {"n": 0})["n"] for chain in range(_CHAINS)]
        codes = {alert["code"] for alert in result["warnings"]}
        if result["n"] and "rows_lost" not in codes:
            known = actors.in_process(self._seeds, [n // actors.ROWS for n in counts]).get()
            keys = ("mean", "plain", "sd", "q5", "plain_mcse", "rhat")
            found, right = (
                [each["targets"]["f0"][key] for key in keys] for each in (result, known.to_dict())
            )
            if known.n != result["n"] or not np.allclose(found, right, 1e-9, 0):
                return "WRONG"
        if counts == [count * actors.ROWS for count in self.blocks]:
            return "exact"
        return "warned" if codes & _SAY_WHAT_IS_MISSING or not result["n"] else "SILENT"
