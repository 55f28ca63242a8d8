"""Very wide runs under a cap on address space: CmdStan files, and a monitor."""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from streamcv import Publisher

STREAMCV = [sys.executable, "-m", "streamcv"]


def write_stan(path: Path, columns: int, rows: int, seed: int) -> Path:
    rng = np.random.default_rng(seed)
    # Formatting every value would take far longer than reading it.
    words = np.array([f"{value:.6g}" for value in rng.normal(size=100_000)], dtype=object)
    with open(path, "w") as file:
        file.write(f"# stan_version_major = 2\n# num_samples = {rows}\n")
        file.write(",".join(["lp__", *(f"x.{index}" for index in range(columns))]) + "\n")
        for _ in range(rows):
            file.write(",".join(rng.choice(words, columns + 1)) + "\n")
        file.write("#  Elapsed Time: 1 seconds\n")
    return path


def capped(cap: int, *arguments: object) -> "subprocess.Popen[str]":
    return subprocess.Popen(
        [*STREAMCV, *map(str, arguments)],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (cap, cap)),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def report(what: str, process: "subprocess.Popen[str]", start: float) -> None:
    output, errors = process.communicate()
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20
    headline = [line for line in output.splitlines() if "draws from" in line or "refused:" in line]
    print(f"{what}: status {process.returncode}, {time.monotonic() - start:.0f} s, {peak:.2f} GiB")
    print(*headline, errors.strip(), sep="\n")


def files(cap: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        paths = [write_stan(Path(folder) / f"{seed}.csv", 50_000, 1000, seed) for seed in range(4)]
        process = capped(cap, "follow", *paths, "--once", "--save", Path(folder) / "state")
        report("4 files of 50,000 columns and 1000 rows", process, time.monotonic())


def monitor(cap: int) -> None:
    process, rng = (
        capped(cap, "watch", "tcp://127.0.0.1:0", "--exit-when-done", "--timeout", 60),
        np.random.default_rng(0),
    )
    assert process.stderr
    start, publisher = time.monotonic(), Publisher(process.stderr.readline().split()[-1])
    for _ in range(4):
        g = rng.normal(size=(512, 150))
        publisher.publish_many(rng.normal(size=(512, 10_000)) + g[:, :1], g, 0 * g)
    publisher.close(timeout=60)
    report("10,000 targets and 150 controls", process, start)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["files", "monitor"])
    parser.add_argument("--cap", type=float, default=4, help="in GB")
    arguments = parser.parse_args()
    {"files": files, "monitor": monitor}[arguments.part](int(arguments.cap * 1e9))
