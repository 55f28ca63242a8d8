"""Regenerate the paper's tables through streamcv's streaming estimator, as Markdown.

Each cell is the factor by which a method improves on the plain mean across independent runs, with
a 95% bootstrap interval, and then the paper's figure. With several targets it is their median.
"Over K" is the default's factor against K on the same runs. Longer lengths continue the shorter
runs, where the paper's were independent. The intervals are too narrow where rare runs decide the
variance, as for `gamma`.
"""

import argparse
import zlib
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
from paper_figures import EXPERIMENTS, Experiment
from rich.console import Console
from rich.progress import track

import producers
from streamcv import ControlVariates

METHODS = ("plain", "K", "gamma", "iid", "auto")
RESAMPLES = 2000
EXACT = 1e18


def replicate(experiment: Experiment, folder: Path | None, seed: int) -> np.ndarray:
    """Estimates of shape (lengths, methods, runs, targets). The runs advance together."""
    data = folder / experiment.data if folder and experiment.data else None
    model = producers.load(experiment.model, experiment.variant, data)
    if experiment.start:
        model.first_state = experiment.start
    rng = np.random.default_rng([seed, zlib.crc32(experiment.title.encode())])
    estimators = [ControlVariates(reversible=model.reversible) for _ in range(experiment.runs)]
    blocks, results, n = model.run(rng, experiment.lengths[-1], experiment.runs), [], 0
    while gathered := list(islice(blocks, 100)):
        arrays = [np.concatenate(part) for part in zip(*gathered, strict=True)]
        cuts = [length - n for length in experiment.lengths if length > n]
        for f, g, pg in zip(*(np.split(array, cuts) for array in arrays), strict=True):
            if not len(f):
                continue
            for run, estimator in enumerate(estimators):
                estimator.update_many(f[:, run, experiment.targets], g[:, run], pg[:, run])
            n += len(f)
            if n in experiment.lengths:
                results.append(
                    [[each.get(method).mean for each in estimators] for method in METHODS]
                )
    return np.array(results)


def variance(estimates: np.ndarray) -> np.ndarray:
    return estimates.var(axis=-2)


def bias(estimates: np.ndarray) -> np.ndarray:
    """Section 4's target has mean zero."""
    return np.abs(estimates.mean(axis=-2))


def squared_error(estimates: np.ndarray) -> np.ndarray:
    return (estimates**2).mean(axis=-2)


def figure(value: float) -> str:
    return f"{value:.0f}" if 10 <= value < 1e6 else f"{value:.2g}"


def factor(measure, worse: np.ndarray, better: np.ndarray) -> str:
    resamples = np.random.default_rng(0).integers(len(worse), size=(RESAMPLES, len(worse)))
    with np.errstate(divide="ignore", invalid="ignore"):
        value = np.median(measure(worse) / measure(better))
        resampled = np.median(measure(worse[resamples]) / measure(better[resamples]), axis=-1)
    if value > (np.sqrt(EXACT) if measure is bias else EXACT):
        return "exact"
    low, high = np.nanquantile(resampled, [0.025, 0.975])
    return f"**{figure(value)}** ({figure(low)}–{figure(high)})"


def table(experiment: Experiment, results: np.ndarray, name: str, measure, paper: dict) -> str:
    lines = [
        f"| {name}, n | `K` | paper | `gamma` | paper | `iid` | paper | default | over `K` |",
        "|---" * 9 + "|",
    ]
    for index, (length, estimates) in enumerate(zip(experiment.lengths, results, strict=True)):
        by_method, cells = dict(zip(METHODS, estimates, strict=True)), [f"{length:,}"]
        for method in METHODS[1:]:
            cells.append(factor(measure, by_method["plain"], by_method[method]))
            if method != "auto":
                cells.append(str(paper[method][index]) if method in paper else "")
        cells.append(factor(measure, by_method["K"], by_method["auto"]))
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def section(experiment: Experiment, results: np.ndarray, real_data: bool) -> str:
    data = "" if not experiment.data else f", on {'the real' if real_data else 'generated'} data"
    variant = f" --variant {experiment.variant}" if experiment.variant else ""
    parts = [
        f"### {experiment.title}",
        f"`{experiment.model}{variant}`, {experiment.runs} runs{data}.",
        table(experiment, results, "Variance", variance, experiment.paper),
    ]
    if experiment.bias:
        parts.append(table(experiment, results, "Bias", bias, experiment.bias))
        parts.append(table(experiment, results, "MSE", squared_error, experiment.mse))
    return "\n\n".join(parts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help="only these models")
    parser.add_argument("--quick", action="store_true", help="20 runs, at the shortest length only")
    parser.add_argument(
        "--data", type=Path, help="a folder with statistics_class.csv, tbill.csv and aoh.csv"
    )
    parser.add_argument("--runs", type=int, help="in place of each experiment's own number")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := set(arguments.models) - set(producers.MODELS):
        parser.error(f"there is no model {min(unknown)}")
    chosen = [each for each in EXPERIMENTS if each.model in (arguments.models or producers.MODELS)]
    for each in chosen:
        if arguments.data and each.data and not (arguments.data / each.data).is_file():
            parser.error(f"{arguments.data} has no {each.data}")
    if arguments.quick:
        chosen = [replace(each, lengths=each.lengths[:1], runs=20) for each in chosen]
    chosen = [replace(each, runs=arguments.runs or each.runs) for each in chosen]
    with ProcessPoolExecutor() as pool:
        jobs = [pool.submit(replicate, each, arguments.data, arguments.seed) for each in chosen]
        console = Console(stderr=True)
        for job in track(as_completed(jobs), "Experiments", total=len(jobs), console=console):
            job.result()
            console.print(f"{chosen[jobs.index(job)].title}: done", highlight=False)
    print(
        "\n\n".join(
            section(each, job.result(), bool(arguments.data))
            for each, job in zip(chosen, jobs, strict=True)
        )
    )


if __name__ == "__main__":
    main()
