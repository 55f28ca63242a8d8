"""Running a compiled Stan program for its density, and for z at given values of its parameters.

Its `log_prob` method gives log π and the gradient at a batch of z, but nothing prints z itself. One
leapfrog step of size 10⁻³⁰ from an initial value does, in a diagnostic file. So each draw is the
initial value of a chain of its own.
"""

import json
import os
import re
import subprocess
import tempfile
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import stanio

from streamcv.state import Array

# Conventions. Each chain holds two files open, and macOS allows a process 256.
_CHAINS_AT_ONCE, _MOST_PROCESSES = 100, 4
_ONE_STEP = (
    "num_warmup=0 num_samples=1 adapt engaged=0 algorithm=hmc engine=nuts "
    "max_depth=1 stepsize=1e-30"
)


class Program:
    """`data` are a path or a dict. A fault raises ValueError."""

    def __init__(self, executable: Any, data: Any, seed: str) -> None:
        self.path = Path(getattr(executable, "exe_file", executable)).expanduser().resolve()
        if self.path.suffix == ".stan":
            raise ValueError(f"{self.path} is Stan's source; give the program compiled from it")
        if not (self.path.is_file() and os.access(self.path, os.X_OK)):
            raise ValueError(f"{self.path} is not a program that can be run")
        self._folder = tempfile.TemporaryDirectory(prefix="streamcv-")
        if isinstance(data, Mapping):
            stanio.write_stan_json(file := os.path.join(self._folder.name, "data.json"), data)
            data = file
        self.data = None if data is None else Path(data).expanduser().resolve()
        if self.data and not self.data.is_file():
            raise ValueError(f"there is no data file {self.data}")
        # Transformed data may be drawn at random, from the run's seed.
        self._arguments = [
            *(["data", f"file={self.data}"] if self.data else []),
            "random",
            f"seed={seed}",
        ]

    def at_values(self, inits: Iterable[str]) -> tuple[list[str], Array]:
        """The columns of a diagnostic file, and its row at each of these JSON texts."""
        texts, parts = iter(inits), []
        processes = min(os.cpu_count() or 1, _MOST_PROCESSES)
        with ThreadPoolExecutor(processes) as pool:
            while batch := list(islice(texts, _CHAINS_AT_ONCE)):
                parts.append(pool.submit(self._one_step, batch))
        found = [part.result() for part in parts]
        return found[0][0], np.vstack([rows for _, rows in found])

    def density(self, points: Array) -> tuple[Array, Array]:
        """A point at which the model throws ends its batch, and is given NaN."""
        table, done = np.full((len(points), 1 + points.shape[1]), np.nan), 0
        with tempfile.TemporaryDirectory(dir=self._folder.name) as name:
            given, output = Path(name, "z.json"), Path(name, "out.csv")
            while done < len(points):
                given.write_text(json.dumps({"params_r": points[done:].tolist()}))
                output.unlink(missing_ok=True)
                self._run(name, ["log_prob", f"unconstrained_params={given.name}"], "file=out.csv")
                if not (lines := _lines(output)):
                    break
                rows = [line.split(",") for line in lines[1:]]
                table[done : done + len(rows)] = np.array(rows, float).reshape(-1, table.shape[1])
                done += len(rows) + 1
        return table[:, 0], table[:, 1:]

    def _one_step(self, inits: list[str]) -> tuple[list[str], Array]:
        ends = [f"_{number + 1}" for number in range(len(inits))] if len(inits) > 1 else [""]
        with tempfile.TemporaryDirectory(dir=self._folder.name) as name:
            for end, text in zip(ends, inits, strict=True):
                Path(name, f"init{end}.json").write_text(text)
            method = ["sample", f"num_chains={len(inits)}", *_ONE_STEP.split(), "init=init.json"]
            ran = self._run(name, method, "file=out.csv", "diagnostic_file=z.csv", "refresh=0")
            files = [_lines(Path(name, f"z{end}.csv")) for end in ends]
        if any(len(lines) < 2 for lines in files):
            told = re.findall(r".*(?:Exception|Error).*", f"{ran.stderr}\n{ran.stdout}")
            said = told[-1:] or [
                line.strip() for line in (ran.stderr or ran.stdout).splitlines() if line.strip()
            ]
            raise ValueError(
                f"{self.path.name} cannot start from the draws: {' '.join(said[:3])[:400]}"
            )
        return files[0][0].split(","), np.array([lines[1].split(",") for lines in files], float)

    def _run(
        self, folder: str, method: list[str], *output: str
    ) -> "subprocess.CompletedProcess[str]":
        command = [str(self.path), *method, *self._arguments, "output", *output, "sig_figs=17"]
        try:
            return subprocess.run(
                command,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
            )
        except OSError as error:
            raise ValueError(f"{self.path} cannot be run: {error.strerror}") from None


def _lines(path: Path) -> list[str]:
    text = path.read_text(errors="replace") if path.exists() else ""
    return [line for line in text.splitlines() if line and line[0] != "#"]
