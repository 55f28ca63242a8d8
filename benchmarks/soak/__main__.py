"""python -m benchmarks.soak: it needs Linux's unshare, nsenter and ip, but not root.

Each round must end with the in-process numbers, or with a warning that says what is missing.
"""

import argparse
import os
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.soak import actors
from benchmarks.soak.network import network
from benchmarks.soak.rounds import Round, Side


def lane(number: int, seeds: range, long_partition: bool) -> list[str]:
    """Rounds mostly wait, so several run at once, each lane on a network of its own."""
    verdicts = []
    with network(number) as net:
        sides = Side(net.monitors), Side(net.samplers)
        with sides[0].parent, sides[1].parent:
            for seed in seeds:
                with tempfile.TemporaryDirectory() as folder:
                    one = Round(seed, net, sides, Path(folder))
                    if long_partition:
                        one.faults, one.blocks = (
                            [(2, "partition", 30)],
                            [int(38 / actors.PAUSE)] * 3,
                        )
                    verdicts.append(one.play())
                if verdicts[-1].isupper():
                    print(f"Seed {seed} is {verdicts[-1]}: {one.blocks} {one.faults}", flush=True)
    return verdicts


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0, help="of the first round")
    parser.add_argument("--lanes", type=int, default=16)
    parser.add_argument("--long-partition", action="store_true", help="one round, with 30 s of it")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if not given.inside:
        own = [sys.executable, "-m", "benchmarks.soak", *sys.argv[1:], "--inside"]
        os.execvp("unshare", ["unshare", "-rn", *own])
    seeds = range(given.seed, given.seed + (1 if given.long_partition else given.rounds))
    lanes = range(min(given.lanes, len(seeds)))
    with ThreadPoolExecutor(len(lanes)) as pool:
        found = pool.map(
            lambda each: lane(each, seeds[each :: len(lanes)], given.long_partition), lanes
        )
        counts = Counter(verdict for verdicts in found for verdict in verdicts)
    print(", ".join(f"{count} {verdict}" for verdict, count in counts.most_common()))
    sys.exit(any(map(str.isupper, counts)))
