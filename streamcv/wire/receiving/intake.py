"""Turning messages into chains. It knows no socket, and a refused message alters no draws."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from streamcv.result import Alert
from streamcv.run import Chains
from streamcv.state import Bytes, Chain, Layout, Recorder, default_names, limits, memory
from streamcv.wire import messages
from streamcv.wire.messages import Row, Update
from streamcv.wire.receiving.tap import Tap, TappedRecorder

_MINIMAL_START = 0.0


class _KeptOut(ValueError):
    """A well-formed message from a chain that cannot join the others."""


class Intake:
    """Its chains are held by run. Call it under their lock."""

    def __init__(
        self,
        chains: Chains,
        resumed: Iterable[Chain] = (),
        *,
        tap: Tap | None = None,
        max_memory: int = limits.MAX_MEMORY,
    ) -> None:
        self.chains, self._max_memory = chains, max_memory
        self._tap = tap or Tap(None, None)
        self._runs_by_name: dict[str, set[str]] = {}
        self._faults: dict[str, tuple[int, str]] = {}
        self.minimal = False
        """Whether any producer has sent the minimal message."""
        self.revision = 0
        """Rises whenever an estimate could change."""
        self.behind: set[str] = set()
        """Runs whose snapshot would make good a gap."""
        self.finished: set[str] = set()
        """Runs whose publisher waits to hear that the final state arrived."""
        for chain in resumed:
            self._add(chain)
            if chain.layout and self._tap.function:
                self._tap.inputs.fix(Layout(chain.layout.targets))
            else:
                self.chains.layout = self.chains.layout or chain.layout

    def receive(self, frames: Sequence[Bytes]) -> None:
        try:
            message = messages.decode(frames)
            if isinstance(message, Row):
                self.minimal = True
                self._take_row(message)
            else:
                self._take_update(message)
        except _KeptOut as error:
            self.count_fault("chain_refused", str(error))
        except ValueError as error:
            self.count_fault("malformed", str(error))

    def count_fault(self, code: str, detail: str) -> None:
        self._faults[code] = (self._faults.get(code, (0, ""))[0] + 1, detail)
        self.revision += 1

    def settle(self, chain: Chain) -> None:
        """Hold a chain that came by another way, in place of every run of its name."""
        for run in list(self._runs_by_name.get(chain.name, ())):
            self._remove(run)
        self._admit(chain.name, chain.layout, new=True)
        self._add(chain)

    def notices(self) -> list[Alert]:
        texts = {
            "malformed": "Malformed messages skipped: {}. The last, because {}. Check the "
            "producer against docs/protocol.md.",
            "chain_refused": "Messages kept out: {}. The last, because {}.",
            "rows_repeated": "Repeated steps ignored: {}, the last from chain {}. A restarted "
            "producer needs a new chain name, or a new 'run'.",
            "handshake_failed": "Connections refused: {}. {}",
        }
        return [Alert(code, texts[code].format(*fault)) for code, fault in self._faults.items()]

    def _take_row(self, row: Row) -> None:
        recorder, has_values = self.chains.recorders.get(row.run), bool(row.values)
        layout = self._row_layout(row) if has_values else None
        if recorder is None or layout is not self.chains.layout:
            self._admit(row.chain, layout, new=recorder is None)
        recorder = recorder or self._add(Chain(row.chain, row.run, started=_MINIMAL_START))
        self.chains.pulses[row.run].heard()
        self.revision += 1

        chain, gap = recorder.chain, row.step - recorder.steps
        news = {
            "done": row.done or (chain.done and gap < 0),
            "reversible": chain.reversible and row.reversible,
            "thinned": chain.thinned or row.thinned,
            "total": chain.total if row.total is None else row.total,
            "divergences": chain.divergences + (row.divergent and gap >= 0 and not row.warmup),
        }
        if any(getattr(chain, key) != value for key, value in news.items()):
            recorder.amend(**news)
        if gap < 0:
            if not row.done:
                self.count_fault("rows_repeated", repr(row.chain))
            return
        if gap or row.warmup:
            recorder.skip(self.chains.layout, lost=gap, warmup=int(row.warmup and has_values))
        if has_values and not row.warmup and recorder.add_row(row.values):
            recorder.flush(self.chains.layout)

    def _row_layout(self, row: Row) -> Layout:
        """Names are optional, so a row without them takes those of the stream."""
        known, (m, k, with_pg) = self.chains.layout, row.widths
        if known is None or known.widths != row.widths or known.walkers != 1:
            targets = row.names or default_names("f", m)
            return Layout(targets, row.control_names or default_names("g", k), bool(with_pg))
        targets, controls = row.names or known.targets, row.control_names or known.controls
        if (targets, controls) == (known.targets, known.controls):
            return known
        return replace(known, targets=targets, controls=controls)

    def _take_update(self, update: Update) -> None:
        news, layout, n, follows = update.header
        recorder = self.chains.recorders.get(news.run)
        if recorder and news.started < recorder.chain.started:
            return
        rivals = [
            self.chains.recorders[run].chain
            for run in self._runs_by_name.get(news.name, ())
            if run != news.run
        ]
        if any(rival.supersedes(news) for rival in rivals):
            self.finished.update([news.run] if news.done else [])
            return
        replaced = [rival.run for rival in rivals if news.supersedes(rival)]
        try:
            self._admit(news.name, layout, new=recorder is None and not replaced)
        except _KeptOut:
            # It was let in before it had columns, and must not be waited for.
            if recorder and not recorder.chain.summary:
                self._remove(news.run)
            raise
        for run in replaced:
            self._remove(run)
        recorder = recorder or self._add(news)
        self.chains.pulses[news.run].heard()
        recorder.burn_in = 0
        before = held = recorder.flush(self.chains.layout)

        if news.started > held.started and held.n > n:
            # The run resumed from an earlier point, so the rows held after it are not its own.
            held = replace(held, summary=None, controlled=None, lost=0)
        news = replace(news, controlled=held.controlled)
        if update.snapshot and not self._tap.function and _adds_to(held, update.snapshot):
            recorder.chain = update.snapshot
        elif (position := n + news.lost) >= held.n + held.lost:
            lost, summary = position - held.n, held.summary
            if summary and (lost > held.lost or not follows):
                summary = summary.interrupted()
            recorder.chain = replace(news, name=held.name, lost=lost, summary=summary)
            if update.block and layout:
                recorder.add_block(layout, update.block)
        elif news.started > held.started:
            recorder.chain = replace(news, summary=held.summary, lost=max(position - held.n, 0))
        self._follow_up(before, recorder, news)

    def _follow_up(self, before: Chain, recorder: Recorder, news: Chain) -> None:
        chain = recorder.chain
        if chain.lost > news.lost and not self._tap.function:
            self.behind.add(chain.run)
            # It is not over for this monitor until the snapshot comes.
            chain = recorder.chain = replace(chain, done=False)
        else:
            self.behind.discard(chain.run)
            self.finished.update([chain.run] if chain.done else [])
        moved = (chain.steps, chain.n, chain.done) != (before.steps, before.n, before.done)
        judged = (chain.gradient, chain.doubts) != (before.gradient, before.doubts)
        if moved or judged or chain.controlled is not before.controlled:
            self.revision += 1

    def _admit(self, name: str, layout: Layout | None, *, new: bool) -> None:
        """Check a chain against the others and the limits, before any memory is taken."""
        known, count = self.chains.layout, len(self.chains.recorders) + new
        try:
            if count > limits.MAX_CHAINS:
                raise ValueError(f"the limit is {limits.MAX_CHAINS} chains")
            if layout and layout != known:
                if known and not (self._all_minimal() and _names_only_fill_in(known, layout)):
                    raise ValueError(known.difference(layout))
                limits.check_layout(layout)
            if (new or not known) and (columns := layout or known):
                memory.check(columns, count, self._max_memory)
        except ValueError as error:
            raise _KeptOut(f"chain {name!r} cannot join: {error}") from None
        if layout and layout != known:
            self._rename(layout)

    def _all_minimal(self) -> bool:
        """Only minimal producers take the stream's names, so only their columns can be renamed."""
        chains = (recorder.chain for recorder in self.chains.recorders.values())
        return not any(chain.summary and chain.started != _MINIMAL_START for chain in chains)

    def _rename(self, layout: Layout) -> None:
        for recorder in self.chains.recorders.values():
            chain = recorder.chain
            if chain.summary and self.chains.layout:
                targets = chain.summary.layout.targets if self._tap.function else layout.targets
                summary = replace(chain.summary, layout=replace(layout, targets=targets))
                recorder.amend(summary=summary)
        self.chains.layout = layout

    def _add(self, chain: Chain) -> Recorder:
        self._runs_by_name.setdefault(chain.name, set()).add(chain.run)
        self.revision += 1
        recorder = TappedRecorder(chain, self.chains.options.burn_in, self._tap)
        return self.chains.hold(chain.run, recorder)

    def _remove(self, run: str) -> None:
        self._runs_by_name[self.chains.drop(run).name].discard(run)
        self.behind.discard(run)
        self.revision += 1


def _adds_to(held: Chain, snapshot: Chain) -> bool:
    """A snapshot of format 1 knows less than a monitor that has counted the same rows itself."""
    older = bool(snapshot.summary and not snapshot.summary.distribution)
    same = (held.started, held.n, held.lost) == (snapshot.started, snapshot.n, snapshot.lost)
    return snapshot.n >= held.n and not (older and same)


def _names_only_fill_in(known: Layout, layout: Layout) -> bool:
    """Whether `layout` differs only by naming columns that had no names."""
    return (
        (known.widths, known.walkers) == (layout.widths, layout.walkers)
        and known.targets in (layout.targets, default_names("f", known.m))
        and known.controls in (layout.controls, default_names("g", known.k))
    )
