"""One run of one chain: who it is, what became of its steps, and its summary."""

import secrets
import time
from dataclasses import dataclass, field, replace

import numpy as np

from streamcv.alerts import Alerts, about_chains
from streamcv.state.controlled import Controlled
from streamcv.state.inputs import whole_number
from streamcv.state.layout import Array, Block, Layout
from streamcv.state.summary import Summary

UNCHECKED, CHECKED, REFUSED = "unchecked", "checked", "refused"
"""How a sampler's gradient stands against its density."""
MISMATCHED = "mismatched"
"""In place of those, if the conditionals that gave both the gradient and PG are wrong."""


@dataclass(frozen=True, eq=False)
class Chain:
    name: str
    run: str = field(default_factory=lambda: secrets.token_hex(8))
    started: float = field(default_factory=time.time)
    """When this attempt began. A resumed run keeps its id and starts again."""
    replaces: bool = False
    """Whether it takes the place of older runs with the same name."""
    reversible: bool = True
    thinned: bool = False
    total: int | None = None
    """Steps that the sampler means to take."""
    warmup: int = 0
    burned: int = 0
    lost: int = 0
    divergences: int = 0
    done: bool = False
    summary: Summary | None = None
    controlled: Controlled | None = None
    learning: bool = False
    """Whether gradients have come, and their controls are not ready or are only a first try."""
    gradient: str = ""
    """How it stands, if streamcv built the controls from one."""
    alerts: Alerts = ()
    """Warnings that the state alone cannot show, such as what a check on the gradient found."""
    bundle: int = 1
    """The independent chains that it holds as one ensemble: see `bundles`."""
    discrete: bool = False
    """Whether its controls come from a model that has discrete variables."""
    derived: bool = False
    """Whether its targets are a probabilistic program's, among which some may be constants."""
    unfolded: tuple[tuple[Array, ...], ...] = ()
    """The last blocks, as columns of F and G, if `summary` has yet to take them. Flush first."""
    unfolded_rows: int = 0

    @property
    def n(self) -> int:
        return self.summary.n + self.unfolded_rows if self.summary else 0

    @property
    def layout(self) -> Layout | None:
        return self.summary.layout if self.summary else None

    @property
    def steps(self) -> int:
        """All steps so far, which is also the number of the next."""
        return self.warmup + self.burned + self.lost + self.n

    @property
    def failed(self) -> bool:
        return any(alert.code == about_chains.CHAIN_FAILED.name for alert in self.alerts)

    def ended(self, failure: str | None = None) -> "Chain":
        """`failure` says why, if its sampler did not mean to end."""
        if not failure:
            return replace(self, done=True)
        alerts = (*self.without_failure().alerts, about_chains.failure_cause(cause=failure))
        return replace(self, done=True, alerts=alerts)

    def without_failure(self) -> "Chain":
        code = about_chains.CHAIN_FAILED.name
        return replace(self, alerts=tuple(each for each in self.alerts if each.code != code))

    def declared(self, reversible: bool, thinned: bool, total: int | None = None) -> "Chain":
        """With what a user says of the sampler."""
        total = None if total is None else whole_number("total", total) * self.bundle
        return replace(self, reversible=bool(reversible), thinned=bool(thinned), total=total)

    def to_burn(self, burn_in: int) -> int:
        """How many more rows fall among the first `burn_in` after the warm-up."""
        return max(burn_in * self.bundle - (self.steps - self.warmup), 0)

    def extended(self, layout: Layout, block: Block, *, burned: int = 0) -> "Chain":
        """Add rows, which follow so many `burned` ones."""
        chain = self.folded()
        summary = chain.summary or Summary.empty(layout)
        summary = (summary.interrupted() if burned else summary).extended(
            block, self.steps + burned
        )
        # `replace` would take as long as folding a hundred rows.
        later = object.__new__(Chain)
        vars(later).update(vars(chain), burned=self.burned + burned, summary=summary)
        return later

    def postponing(self, layout: Layout, columns: tuple[Array, ...]) -> "Chain":
        """Count rows of F and G, whose `columns` must never change, and keep them for `folded`."""
        return replace(
            self,
            summary=self.summary or Summary.empty(layout),
            unfolded=(*self.unfolded, columns),
            unfolded_rows=self.unfolded_rows + len(columns[0]),
        )

    def folded(self) -> "Chain":
        if not (self.unfolded and self.summary):
            return self
        f, g = np.hsplit(np.block(list(map(list, self.unfolded))), [self.summary.layout.m])
        summary = self.summary.extended(Block(f, g, g[:, :0]), self.steps - self.unfolded_rows)
        return replace(self, summary=summary, unfolded=(), unfolded_rows=0)

    def skipped(self, *, warmup: int = 0, lost: int = 0) -> "Chain":
        """Count steps that have no row. No lag pair spans them."""
        chain = self.folded()
        summary = chain.summary and chain.summary.interrupted()
        return replace(chain, warmup=self.warmup + warmup, lost=self.lost + lost, summary=summary)

    def in_format_1(self) -> "Chain":
        return replace(self, summary=self.summary and self.summary.in_format_1(), controlled=None)

    def supersedes(self, other: "Chain") -> bool:
        """Whether `other` must be left out of any pool that has this chain."""
        if self.run == other.run:
            return (self.started, self.n, self.done) >= (other.started, other.n, other.done)
        newer = (self.started, self.run) > (other.started, other.run)
        return self.replaces and newer and self.name == other.name


def failure_of(error: BaseException | None) -> str | None:
    """In words, unless there is none or someone meant the sampler to end."""
    meant = isinstance(error, KeyboardInterrupt | GeneratorExit | None)
    if meant or (isinstance(error, SystemExit) and not error.code):
        return None
    return f"{type(error).__name__}: {error}"[:200].encode(errors="replace").decode()
