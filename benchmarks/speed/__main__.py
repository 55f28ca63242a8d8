"""python -m benchmarks.speed [PART ...]"""

import argparse

from benchmarks.speed import estimator, fleets, samplers, tuples, wire

PARTS = {
    "blocks": estimator.blocks,
    "rows": estimator.single_rows,
    "publish": wire.publish,
    "throughput": wire.throughput,
    "get": estimator.get,
    "memory": wire.memory,
    "minimal": tuples.minimal,
    "c": tuples.c_example,
    "chains": wire.many_chains,
    "vectorised": fleets.vectorised,
    "publishers": fleets.publishers,
    "refresh": wire.costly_refresh,
    "adapters": samplers.adapters,
    "goal": samplers.time_to_goal,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}; default: all")
    chosen = parser.parse_args().parts or PARTS
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}")
    print("| What | streamcv | Baseline | Ratio |\n" + "|---" * 4 + "|")
    for part in chosen:
        for line in PARTS[part]():
            print(line, flush=True)
