"""A finished run's draws, and their way into an estimate."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from streamcv import parallel
from streamcv.alerts import Alerts, about_files
from streamcv.files.duplicates import DuplicateRows
from streamcv.gradients.checks.density import LogDensity
from streamcv.gradients.latent import Moments
from streamcv.gradients.pipeline import GradientOptions
from streamcv.inference import Discard, Options
from streamcv.inference.series.interleaving import walkers_in
from streamcv.names import Entries, axis_labels, element_names
from streamcv.progress import Bar
from streamcv.result import Estimate
from streamcv.run import Chains, Columns, Progress, SamplerColumns, Source
from streamcv.state import Array, Chain, numbers

# Conventions. A block of rows is at most 8 MiB, which bounds the memory beyond the draws' own, and
# at most a twentieth of the run, so that the progress bar moves while gradients are computed.
_VALUES_AT_ONCE, _STEPS_OF_BAR = 2**20, 20


class Variables:
    """Arrays shaped (chain, draw, …), read as a table a few rows at a time."""

    def __init__(
        self,
        arrays: Mapping[str, Array],
        labels: Mapping[str, Sequence[Any]] | None = None,
        dims: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self.arrays = {name: array for name, array in arrays.items() if math.prod(array.shape[2:])}
        if not self.arrays:
            raise ValueError("there is no variable to summarise")
        self.shape = next(iter(self.arrays.values())).shape[:2]
        self.labels, self.dims = labels or {}, dims or {}
        self.names = [
            element
            for name, array in self.arrays.items()
            for element in element_names(name, array.shape[2:], self.labels.get(name, ()))
        ]

    def joined(self, later: "Variables") -> "Variables":
        """Any of these whose name is among the `later` keeps its place under another name."""
        own = {f"posterior {k}" if k in later.arrays else k: v for k, v in self.arrays.items()}
        found = Variables(
            own | later.arrays, {**self.labels, **later.labels}, {**self.dims, **later.dims}
        )
        if len(own.keys() & self.arrays.keys()) == len(own):
            found.names = self.names + later.names
        return found

    def as_one_chain(self) -> "Variables":
        """The chains' rows in turn, as an ensemble has its walkers'."""
        steps = {
            k: own.swapaxes(0, 1).reshape(1, -1, *own.shape[2:]) for k, own in self.arrays.items()
        }
        return Variables(steps, self.labels, self.dims)

    def entries(self) -> dict[str, Entries]:
        found, start = {}, 0
        for name, array in self.arrays.items():
            shape, size = array.shape[2:], math.prod(array.shape[2:])
            labels = axis_labels(shape, self.labels.get(name, ()))
            found[name], start = (
                Entries(start + np.arange(size).reshape(shape), labels),
                start + size,
            )
        return found

    def start_of(self, name: str) -> int:
        """The column of a variable's first entry."""
        before = takewhile(lambda pair: pair[0] != name, self.arrays.items())
        return sum(math.prod(array.shape[2:]) for _, array in before)

    def rows(self, chain: int, which: slice) -> Array:
        parts = (numbers(name, array[chain, which]) for name, array in self.arrays.items())
        return np.hstack([part.reshape(len(part), -1) for part in parts])


class Scores(NamedTuple):
    coordinates: Sequence[str]
    at: Callable[[int, slice], Sequence[Array]]
    """z and +∇ log π for some rows of a chain. Rows are asked for in order."""
    parameters: Sequence[str] = ()
    density: LogDensity | None = None
    numeric: bool = False
    moments: Moments | None = None
    """If there are any, `at` gives them too."""


@dataclass
class Trace:
    values: Variables
    scores: Scores | None = None
    hint: str = ""
    divergent: Array | None = None
    """Shaped (chain, draw)."""
    spans: list[range] = field(default_factory=list)
    """The rows of each chain that are draws. Those before are warm-up. By default all are."""
    warmup: int = 0
    """Steps of each chain that are not among the rows."""
    walkers: int = 1
    chain_names: Sequence[str] = ()
    alerts: Alerts = ()
    derived: bool = False
    """As for a `Chain`."""
    columns: Columns | None = None
    """If the values are the states of a model, which gives the rest of each row."""


class Choices(NamedTuple):
    select: tuple[str, ...]
    order: str
    warmup: int
    discard: Discard


class Finished(Source):
    """A trace, for the command line's loop."""

    def __init__(self, trace: Trace, choices: Choices, chains: Chains) -> None:
        super().__init__(chains)
        self._trace, self._choices = trace, choices

    def advance(self) -> Progress:
        if not self.chains.recorders:
            _fill(self.chains, self._trace, self._choices, Bar(wanted=False))
        return Progress(1, ended=True)


def estimate(trace: Trace, choices: Choices, bar: Bar) -> Estimate:
    chains = Chains(Options(entry_point="summary"))
    _fill(chains, trace, choices, bar)
    bar.begin("Learning controls")
    with parallel.on_free_cores():
        chains.settle()
        return chains.estimate(discard="auto" if choices.discard == "auto" else None)


def _as_ensemble(trace: Trace, choices: Choices) -> tuple[Trace, Choices]:
    """If its rows are walkers in turn. The warm-up was meant in rows, and not in steps."""
    spans = [span[choices.warmup :] for span in trace.spans]
    first = spans[0][: _VALUES_AT_ONCE // len(trace.values.names)]
    may_be = first and trace.walkers == 1 and not (trace.derived or trace.columns)
    walkers = walkers_in(trace.values.rows(0, slice(first.start, first.stop))) if may_be else 1
    if walkers == 1:
        return trace, choices
    spans = [span[len(span) % walkers :] for span in spans]
    alerts = (*trace.alerts, about_files.read_as_ensemble(walkers=walkers))
    return replace(trace, spans=spans, walkers=walkers, alerts=alerts), choices._replace(warmup=0)


def _fill(chains: Chains, trace: Trace, choices: Choices, bar: Bar) -> None:
    values, duplicates = trace.values, DuplicateRows()
    spans = trace.spans or [range(values.shape[1])] * values.shape[0]
    trace, choices = _as_ensemble(replace(trace, spans=spans), choices)
    walkers, spans = trace.walkers, trace.spans
    scores = (choices.order != "0" and trace.scores) or Scores((), _no_scores)
    chains.hint = trace.hint
    options = GradientOptions(
        choices.order, scores.parameters, density=scores.density, numeric=scores.numeric
    )
    columns = trace.columns or SamplerColumns(
        values.names, scores.coordinates, choices.select, options, walkers, scores.moments
    )
    longest, width = max(map(len, spans)), len(values.names) + 2 * len(scores.coordinates)
    if choices.warmup * walkers >= longest:
        raise ValueError(
            f"no draw is left of {longest // walkers} a chain, after a warmup of {choices.warmup}"
        )
    columns.open(chains, len(spans))
    total = sum(map(len, spans))
    # Only gradients that must be computed are slow enough to need the bar's small steps.
    steps = _STEPS_OF_BAR if scores.density or trace.columns else 1
    size = max(min(_VALUES_AT_ONCE // width, total // steps) // walkers, 1) * walkers
    share = 0 if choices.discard == "auto" else choices.discard
    bar.begin("Taking gradients" if scores.density else "Reading draws", total)
    for index, span in enumerate(spans):
        name = trace.chain_names[index] if trace.chain_names else str(index)
        drawn = span[choices.warmup * walkers :]
        kept = drawn[math.ceil(share * len(drawn) / walkers) * walkers :]
        warmup = trace.warmup + span.stop - len(drawn)
        chain = Chain(name, warmup=warmup, burned=len(drawn) - len(kept), alerts=trace.alerts)
        chains.open(replace(chain, derived=trace.derived))
        bar.advance(len(span) - len(kept))
        for start in kept[::size]:
            which = slice(start, min(start + size, kept.stop))
            diverged = 0 if trace.divergent is None else trace.divergent[index, which].sum()
            rows = values.rows(index, which)
            # In a whole ensemble, a walker that stays put would look like a discrete sampler.
            duplicates.add(name, rows[::walkers])
            block = columns.block(rows, *scores.at(index, which))
            chains.add(name, block, divergences=int(diverged))
            bar.advance(block.rows)
        chains.finish(name)
    if repeating := duplicates.found_in:
        chains.note(about_files.repeated_draws(chain=repeating))


def _no_scores(chain: int, which: slice) -> Sequence[Array]:
    return list(np.empty((2, which.stop - which.start, 0)))
