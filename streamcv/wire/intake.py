"""Turning messages into chains. It knows no socket, and a refused message alters no draws."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from streamcv.inference.estimate import Alert
from streamcv.inference.pulse import Pulse
from streamcv.state.chain import Chain
from streamcv.state.codec import Bytes
from streamcv.state.layout import Layout, default_names
from streamcv.state.recorder import Recorder
from streamcv.state.summary import largest_size
from streamcv.wire import limits, messages
from streamcv.wire.messages import Row, Update
from streamcv.wire.tap import Tap, TappedRecorder

_MINIMAL_START = 0.0


class _KeptOut(ValueError):
    """A well-formed message from a chain that cannot join the others."""


@dataclass
class _Stream:
    recorder: Recorder
    pulse: Pulse = field(default_factory=Pulse)


class Intake:
    def __init__(
        self,
        chains: Iterable[Chain] = (),
        *,
        burn_in: int = 0,
        tap: Tap | None = None,
        max_memory: int = limits.MAX_MEMORY,
    ) -> None:
        self._burn_in, self._max_memory = burn_in, max_memory
        self._tap = tap or Tap(None, None)
        self._streams: dict[str, _Stream] = {}
        self._runs_by_name: dict[str, set[str]] = {}
        self._faults: dict[str, tuple[int, str]] = {}
        self._layout: Layout | None = None
        """Of the rows as published, before any function of the state."""
        self.minimal = False
        """Whether any producer has sent the minimal message."""
        self.revision = 0
        """Rises whenever an estimate could change."""
        self.behind: set[str] = set()
        """Runs whose snapshot would make good a gap."""
        self.finished: set[str] = set()
        """Runs whose publisher waits to hear that the final state arrived."""
        for chain in chains:
            self._add(chain, burn_in)
            if chain.layout and self._tap.function:
                self._tap.inputs.fix(Layout(chain.layout.targets))
            else:
                self._layout = self._layout or chain.layout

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

    def chains(self) -> list[Chain]:
        return [stream.recorder.flush(self._layout) for stream in self._streams.values()]

    def held(self, run: str) -> Chain | None:
        return self._streams[run].recorder.chain if run in self._streams else None

    def running(self) -> tuple[int, list[Pulse]]:
        """How many chains there are, and the pulses of those that are not done."""
        streams = self._streams.values()
        return len(streams), [stream.pulse for stream in streams if not stream.recorder.chain.done]

    def pulses(self) -> dict[str, Pulse]:
        return {run: stream.pulse for run, stream in self._streams.items()}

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
        stream, has_values = self._streams.get(row.run), bool(row.values)
        layout = self._row_layout(row) if has_values else None
        if stream is None or layout is not self._layout:
            self._admit(row.chain, layout, new=stream is None)
        if stream is None:
            stream = self._add(Chain(row.chain, row.run, started=_MINIMAL_START), self._burn_in)
        recorder = stream.recorder
        stream.pulse.heard()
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
            recorder.chain = replace(chain, **news)  # type: ignore[arg-type]
        if gap < 0:
            if not row.done:
                self.count_fault("rows_repeated", repr(row.chain))
            return
        if gap or row.warmup:
            recorder.skip(self._layout, lost=gap, warmup=int(row.warmup and has_values))
        if has_values and not row.warmup and recorder.add_row(row.values):
            recorder.flush(self._layout)

    def _row_layout(self, row: Row) -> Layout:
        """Names are optional, so a row without them takes those of the stream."""
        known, (m, k, with_pg) = self._layout, row.widths
        if known is None or known.widths != row.widths or known.walkers != 1:
            targets = row.names or default_names("f", m)
            return Layout(targets, row.control_names or default_names("g", k), bool(with_pg))
        targets, controls = row.names or known.targets, row.control_names or known.controls
        if (targets, controls) == (known.targets, known.controls):
            return known
        return replace(known, targets=targets, controls=controls)

    def _take_update(self, update: Update) -> None:
        news, layout, n, follows = update.header
        stream = self._streams.get(news.run)
        if stream and news.started < stream.recorder.chain.started:
            return
        rivals = [
            self._streams[run].recorder.chain
            for run in self._runs_by_name.get(news.name, ())
            if run != news.run
        ]
        if any(rival.supersedes(news) for rival in rivals):
            self.finished.update([news.run] if news.done else [])
            return
        replaced = [rival.run for rival in rivals if news.supersedes(rival)]
        try:
            self._admit(news.name, layout, new=stream is None and not replaced)
        except _KeptOut:
            # It was let in before it had columns, and must not be waited for.
            if stream and not stream.recorder.chain.summary:
                self._remove(news.run)
            raise
        for run in replaced:
            self._remove(run)
        if stream is None:
            stream = self._add(news, 0)
        stream.pulse.heard()
        recorder = stream.recorder
        recorder.burn_in = 0
        before = held = recorder.flush(self._layout)

        if news.started > held.started and held.n > n:
            # The run resumed from an earlier point, so the rows held after it are not its own.
            held = replace(held, summary=None, lost=0)
        if update.snapshot and not self._tap.function and n >= held.n:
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
        if (chain.steps, chain.n, chain.done) != (before.steps, before.n, before.done):
            self.revision += 1

    def _admit(self, name: str, layout: Layout | None, *, new: bool) -> None:
        """Check a chain against the others and the limits, before any memory is taken."""
        known, count = self._layout, len(self._streams) + new
        try:
            if count > limits.MAX_CHAINS:
                raise ValueError(f"the limit is {limits.MAX_CHAINS} chains")
            if layout and layout != known:
                if known and not (self._all_minimal() and _names_only_fill_in(known, layout)):
                    raise ValueError(known.difference(layout))
                limits.check_layout(layout)
            if (new or not known) and (columns := layout or known):
                self._check_memory(count * largest_size(columns))
        except ValueError as error:
            raise _KeptOut(f"chain {name!r} cannot join: {error}") from None
        if layout and layout != known:
            self._rename(layout)

    def _all_minimal(self) -> bool:
        """Only minimal producers take the stream's names, so only their columns can be renamed."""
        chains = (stream.recorder.chain for stream in self._streams.values())
        return not any(chain.summary and chain.started != _MINIMAL_START for chain in chains)

    def _check_memory(self, need: int) -> None:
        if need > self._max_memory:
            raise ValueError(
                f"the chains could grow to {need / 2**20:.1f} MiB, over the memory limit of "
                f"{self._max_memory / 2**20:.1f} MiB (--max-memory)"
            )

    def _rename(self, layout: Layout) -> None:
        for stream in self._streams.values():
            chain = stream.recorder.chain
            if chain.summary and self._layout:
                targets = chain.summary.layout.targets if self._tap.function else layout.targets
                summary = replace(chain.summary, layout=replace(layout, targets=targets))
                stream.recorder.chain = replace(chain, summary=summary)
        self._layout = layout

    def _add(self, chain: Chain, burn_in: int) -> _Stream:
        self._runs_by_name.setdefault(chain.name, set()).add(chain.run)
        self._streams[chain.run] = _Stream(TappedRecorder(chain, burn_in, self._tap))
        self.revision += 1
        return self._streams[chain.run]

    def _remove(self, run: str) -> None:
        self._runs_by_name[self._streams.pop(run).recorder.chain.name].discard(run)
        self.behind.discard(run)
        self.revision += 1


def _names_only_fill_in(known: Layout, layout: Layout) -> bool:
    """Whether `layout` differs only by naming columns that had no names."""
    return (
        (known.widths, known.walkers) == (layout.widths, layout.walkers)
        and known.targets in (layout.targets, default_names("f", known.m))
        and known.controls in (layout.controls, default_names("g", known.k))
    )
