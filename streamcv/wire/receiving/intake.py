"""Turning messages into chains. It knows no socket, and a refused message alters no draws."""

import secrets
from collections.abc import Iterable, Sequence
from dataclasses import replace

from streamcv.alerts import Alert, Message, about_chains
from streamcv.gradients.pipeline import state_layout
from streamcv.run import Chains
from streamcv.state import Bytes, Chain, Header, Layout, Recorder, limits, memory
from streamcv.wire import messages
from streamcv.wire.gradient_rows import GradientRows
from streamcv.wire.messages import Roster, Update
from streamcv.wire.minimal import Rows
from streamcv.wire.receiving import bulk, minimal_layout
from streamcv.wire.receiving.gradients import GradientIntake
from streamcv.wire.receiving.registry import ChainRegistry
from streamcv.wire.receiving.row_hooks import HookedRecorder, RowHooks

_MINIMAL_START = 0.0
"""Marks a minimal producer's chain, which has no time of its own."""
_VERDICTS = "gradient", "alerts", "learning"
_FAILURE = (about_chains.failure_cause(cause="its producer said so"),)


class _KeptOut(ValueError):
    """A well-formed message from a chain that cannot join the others."""


class Intake:
    """Its chains are held by run. Call it under their lock."""

    def __init__(
        self,
        chains: Chains,
        resumed: Iterable[Chain] = (),
        *,
        hooks: RowHooks | None = None,
        max_memory: int = limits.MAX_MEMORY,
    ) -> None:
        self.chains, self._max_memory = chains, max_memory
        self._hooks = hooks or RowHooks(None, None)
        self._gradients = GradientIntake(chains)
        self._runs_by_name: dict[str, set[str]] = {}
        self._faults: dict[Message, tuple[int, str]] = {}
        self.id, self.registry = secrets.token_hex(8), ChainRegistry()
        self.heard: set[str] = set()
        """The runs that have sent anything, unlike some that were resumed."""
        self.minimal = self.has_publishers = False
        """Whether any producer has sent the minimal message, and whether any is a Publisher."""
        self.revision = 0
        """Rises whenever an estimate could change."""
        self.behind: set[str] = set()
        """Runs whose snapshot would make good a gap."""
        self.finished: set[str] = set()
        """Runs whose publisher waits to hear that the final state arrived."""
        for chain in resumed:
            self._add(chain)
            self.registry.has_draws(chain)
            if chain.layout and self._hooks.function:
                self._hooks.inputs.fix(Layout(chain.layout.targets))
            else:
                self.chains.layout = self.chains.layout or chain.layout

    def receive(self, frames: Sequence[Bytes]) -> None:
        try:
            message = messages.decode(frames)
            if isinstance(message, Rows):
                self._take_rows(message)
            elif isinstance(message, Roster):
                self.registry.told(message.names if message.monitor == self.id else {})
                self.revision += bool(self.revision)
            elif message.gradients:
                self._take_gradients(message.header, message.gradients)
            else:
                self._take_update(message)
        except _KeptOut as error:
            self.count_fault(about_chains.refused, str(error))
        except ValueError as error:
            self.count_fault(about_chains.malformed, str(error))

    def receive_minimal(self, bodies: Sequence[bytes]) -> None:
        """The maps of many two-frame messages, with the same effect as `receive` on each."""
        # The first that is accepted fixes the columns, so until then their order matters.
        taken = 0
        while self.chains.layout is None and taken < len(bodies):
            self.receive([messages.TOPIC, bodies[taken]])
            taken += 1
        for rows, own in bulk.merged(bodies[taken:]):
            try:
                if rows:
                    self._take_rows(rows)
            except _KeptOut as error:
                self.count_fault(about_chains.refused, str(error), len(own))
            for body in () if rows else own:
                self.receive([messages.TOPIC, body])

    def count_fault(self, message: Message, detail: str, times: int = 1) -> None:
        self._faults[message] = (self._faults.get(message, (0, ""))[0] + times, detail)
        self.revision += 1

    def settle(self, chain: Chain) -> None:
        """Hold a chain that came by another way, in place of every run of its name."""
        for run in list(self._runs_by_name.get(chain.name, ())):
            self._remove(run)
        self._admit(chain.name, chain.layout, new=True)
        self._add(chain)

    def notices(self) -> list[Alert]:
        return [say(count=count, detail=last) for say, (count, last) in self._faults.items()]

    def _take_rows(self, rows: Rows) -> None:
        self.minimal, recorder = True, self.chains.recorders.get(rows.run)
        layout, values = None, rows.values
        if rows.steps and recorder and minimal_layout.suits(recorder.layout, rows):
            layout, values = recorder.layout, minimal_layout.padded(recorder.layout, rows)
        elif rows.steps or recorder is None:
            layout = minimal_layout.layout_of(rows, self.chains.layout) if rows.steps else None
            held = recorder.flush().layout if recorder else None
            if held and layout and layout.k not in (0, held.k) and held.pools_with(layout):
                raise _KeptOut(f"chain {rows.chain!r} has changed its controls")
            self._admit(rows.chain, layout, new=recorder is None)
        recorder = recorder or self._add(Chain(rows.chain, rows.run, started=_MINIMAL_START))
        self._heard(recorder)
        self.revision += 1

        chain, gap = recorder.chain, rows.step - recorder.steps
        repeated = min(max(-gap, 0), rows.steps)
        new = rows.steps - repeated
        news = {
            "done": rows.done or (chain.done and not new),
            "reversible": chain.reversible and rows.reversible,
            "thinned": chain.thinned or rows.thinned,
            "total": chain.total if rows.total is None else rows.total,
            "divergences": chain.divergences + min(rows.divergences, new) * (not rows.warmup),
            "alerts": _FAILURE if rows.failed else () if new else chain.alerts,
        }
        if any(getattr(chain, key) != value for key, value in news.items()):
            recorder.amend(**news)
        if repeated and not rows.done:
            self.count_fault(about_chains.steps_sent_again, repr(rows.chain), repeated)
        if gap > 0 or (rows.warmup and gap + rows.steps >= bool(rows.steps)):
            recorder.skip(lost=max(gap, 0), warmup=new * rows.warmup)
        if layout:
            recorder.expect(layout)
        if new and not rows.warmup and layout:
            recorder.add_rows(layout, values[repeated * layout.row_size :])
            self.registry.has_draws(chain)

    def _heard(self, recorder: Recorder) -> None:
        run = recorder.chain.run
        self.chains.activities[run].heard()
        if run not in self.heard:
            self.heard.add(run)
            self.registry.joined()

    def _take_gradients(self, header: Header, sent: GradientRows) -> None:
        news, layout, *_ = header
        if news.run not in self.heard:
            self._take_update(Update(header))
        recorder = self.chains.recorders.get(news.run)
        if not (isinstance(recorder, HookedRecorder) and layout):
            return
        chain, known = recorder.chain, self.chains.layout
        if news.started != chain.started or not (known and known.pools_with(layout)):
            return
        if rows := recorder.completed(sent, news.lost):
            own = chain.layout if self._hooks.function and chain.layout else layout
            self._gradients.take(recorder, rows, own)

    def _take_update(self, update: Update) -> None:
        news, layout, n, _ = update.header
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
            self._check_unchanged(recorder, news.name, layout)
        except _KeptOut:
            # It was let in before it had columns, and must not be waited for.
            if recorder and not recorder.chain.summary:
                self._remove(news.run)
            raise
        for run in replaced:
            self._remove(run)
        recorder = recorder or self._add(news)
        self._heard(recorder)
        self.has_publishers = True
        if n or update.block:
            self.registry.has_draws(news)
        recorder.burn_in = 0
        before = recorder.empty_buffer()
        if update.snapshot or n != before.n or _left_out(news) != _left_out(before):
            before = recorder.flush()
        with recorder.lock:
            self._apply(update, recorder)
            self._follow_up(before, recorder, news)

    def _apply(self, update: Update, recorder: Recorder) -> None:
        (news, layout, n, follows), held, offered = update.header, recorder.chain, None
        if news.started > held.started and held.n > n:
            # The run resumed from an earlier point, so the rows held after it are not its own.
            held = replace(held, summary=None, controlled=None, lost=0)
            self._gradients.forget(recorder)
        learning = news.learning and (held.learning or not held.controlled)
        news = replace(news, controlled=held.controlled, learning=learning)
        if update.snapshot and not self._hooks.function and _adds_to(held, update.snapshot):
            offered = update.snapshot.controlled
            series = offered.completed_by(held.controlled) if offered else held.controlled
            recorder.chain = replace(update.snapshot, controlled=series, learning=learning)
        elif (position := n + news.lost) >= held.n + held.lost:
            lost, summary = position - held.n, held.summary
            if summary and (lost > held.lost or not follows):
                summary = summary.interrupted()
            recorder.chain = replace(
                news,
                name=held.name,
                lost=lost,
                summary=summary,
                unfolded=held.unfolded,
                unfolded_rows=held.unfolded_rows,
            )
            if update.block and layout:
                recorder.add_block(layout, update.block)
        elif news.started > held.started:
            recorder.chain = replace(news, summary=held.summary, lost=max(position - held.n, 0))
        self._gradients.restore(recorder, offered)

    def _follow_up(self, before: Chain, recorder: Recorder, news: Chain) -> None:
        chain = recorder.chain
        if chain.lost > news.lost and not self._hooks.function:
            self.behind.add(chain.run)
            # It is not over for this monitor until the snapshot comes.
            chain = recorder.chain = replace(chain, done=False)
        else:
            self.behind.discard(chain.run)
            self.finished.update([chain.run] if chain.done else [])
        moved = (chain.steps, chain.n, chain.done) != (before.steps, before.n, before.done)
        judged = any(getattr(chain, key) != getattr(before, key) for key in _VERDICTS)
        if moved or judged or chain.controlled is not before.controlled:
            self.revision += 1

    def _admit(self, name: str, layout: Layout | None, *, new: bool) -> None:
        """Check a chain against the others and the limits, before any memory is taken."""
        known, count = self.chains.layout, len(self.chains.recorders) + new
        try:
            if count > limits.MAX_CHAINS:
                raise ValueError(f"the limit is {limits.MAX_CHAINS} chains")
            if layout and layout != known:
                if (
                    known
                    and not known.pools_with(layout)
                    and not (self._all_minimal() and minimal_layout.only_names(known, layout))
                ):
                    raise ValueError(known.difference(layout))
                limits.check_layout(layout)
            if (columns := layout or known) and (
                new or layout not in (None, known) or columns.coordinates
            ):
                columns = state_layout(columns) if columns.coordinates else columns
                memory.check(columns, count, self._max_memory)
        except ValueError as error:
            raise _KeptOut(f"chain {name!r} cannot join: {error}") from None
        if layout and not (known and known.pools_with(layout)):
            self._rename(layout)

    def _check_unchanged(self, recorder: Recorder | None, name: str, layout: Layout | None) -> None:
        """Chains may differ in their polynomial controls, but each keeps to its own."""
        held = recorder.chain.layout if recorder else None
        if held and layout and held.controls != layout.controls:
            raise _KeptOut(f"chain {name!r} has changed its controls")

    def _all_minimal(self) -> bool:
        """Only minimal producers take the stream's names, so only their columns can be renamed."""
        chains = (recorder.chain for recorder in self.chains.recorders.values())
        return not any(chain.summary and chain.started != _MINIMAL_START for chain in chains)

    def _rename(self, layout: Layout) -> None:
        for recorder in self.chains.recorders.values():
            chain = recorder.flush()
            if chain.summary and self.chains.layout:
                targets = chain.summary.layout.targets if self._hooks.function else layout.targets
                own = chain.summary.layout
                own = replace(own, targets=targets, controls=layout.controls or own.controls)
                recorder.amend(summary=replace(chain.summary, layout=own))
            recorder.expect(Layout(()))
        self.chains.layout = replace(layout, coordinates=())

    def _add(self, chain: Chain) -> Recorder:
        self._runs_by_name.setdefault(chain.name, set()).add(chain.run)
        self.revision += 1
        burn_in, pipeline_for = self.chains.options.burn_in, self._gradients.pipeline_for
        recorder = HookedRecorder(chain, burn_in, self._hooks, pipeline_for, self.chains.recorders)
        return self.chains.hold(chain.run, recorder)

    def _remove(self, run: str) -> None:
        self._gradients.forget(self.chains.recorders[run])
        self._runs_by_name[self.chains.drop(run).name].discard(run)
        self.behind.discard(run)
        self.heard.discard(run)
        self.revision += 1


def _left_out(chain: Chain) -> tuple[float, ...]:
    """While these stay the same, a chain's rows are consecutive steps of one attempt."""
    return chain.started, chain.warmup, chain.burned, chain.lost


def _adds_to(held: Chain, snapshot: Chain) -> bool:
    """A snapshot of format 1 knows less than a monitor that has counted the same rows itself."""
    older = bool(snapshot.summary and not snapshot.summary.distribution)
    same = (held.started, held.n, held.lost) == (snapshot.started, snapshot.n, snapshot.lost)
    return snapshot.n >= held.n and not (older and same)
