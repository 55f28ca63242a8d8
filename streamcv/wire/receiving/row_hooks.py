"""A subscriber's own use of each row: its function of the state, and river statistics."""

from collections.abc import Callable, Mapping, Sized
from dataclasses import replace
from typing import Any

import numpy as np

from streamcv.gradients.pipeline import Pipeline
from streamcv.state import Array, Block, Chain, Inputs, Layout, Recorder
from streamcv.wire.gradient_rows import GradientRows

# Conventions. With so many controls, a fold costs as much as one of so many rows, however few it
# has. A slow sampler's small blocks would then take a third of the monitor's time.
_MANY_CONTROLS, _ROWS_WORTH_A_FOLD = 32, 256
# Conventions. So many bytes of such rows, over all chains, are left for the next estimate to fold.
# A publisher's close then need not wait for that. More rows in one chain would only take memory.
_POSTPONED_BYTES, _POSTPONED_ROWS = 2**24, 4096


class HookError(RuntimeError):
    """The user's function or statistic failed, which is no fault of the message."""


class State(np.ndarray):
    """A published state: an array whose entries can also be looked up by name."""

    positions: Mapping[str, int] = {}

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[self.positions[key] if isinstance(key, str) else key]


class RowHooks:
    def __init__(
        self, function: Callable[[Any], Any] | None, stats: Mapping[str, Any] | None
    ) -> None:
        if function is not None and not callable(function):
            raise ValueError("function must be callable: it takes a state and returns targets")
        if not isinstance(stats, Mapping | None):
            raise ValueError("stats must map target names to river statistics, or lists of them")
        self.function = function
        self.stats = [
            (name, statistic)
            for name, given in (stats or {}).items()
            for statistic in (given if isinstance(given, list | tuple) else [given])
        ]
        if not all(hasattr(statistic, "update") for _, statistic in self.stats):
            raise ValueError("stats must hold river statistics, such as river.stats.Mean()")
        self.inputs = Inputs(target_argument="the function's result")

    def mapped(self, layout: Layout, block: Block) -> tuple[Layout, Block]:
        """The same rows with the function's values as targets."""
        if self.function is None:
            return layout, block
        positions = {name: index for index, name in enumerate(layout.targets)}
        rows = []
        for values in block.f:
            state = values.copy().view(State)
            state.positions = positions
            rows.append(self.inputs.row(self.function(state))[1])
        targets = self.inputs.layout.targets if self.inputs.layout else ()
        values = np.frombuffer(b"".join(rows)).reshape(block.rows, len(targets))
        return replace(layout, targets=targets), block._replace(f=values)

    def feed(self, layout: Layout, block: Block) -> None:
        for name, statistic in self.stats:
            if name not in layout.targets:
                raise ValueError(f"stats names {name!r}, which is not a target")
            for value in block.f[:, layout.targets.index(name)].tolist():
                statistic.update(value)


class HookedRecorder(Recorder):
    def __init__(
        self,
        chain: Chain,
        burn_in: int,
        hooks: RowHooks,
        pipeline_for: Callable[[Layout], Pipeline | None],
        all_chains: Sized,
    ) -> None:
        super().__init__(chain, burn_in)
        self._hooks, self._pipeline_for, self._all_chains = hooks, pipeline_for, all_chains
        self._last: tuple[float, int, Block] | None = None
        """The attempt, the position and the rows of the last block, if its gradients may follow."""

    def completed(self, rows: GradientRows, lost: int) -> GradientRows | None:
        """With what the last block holds of them. Their publisher counts so many steps as `lost`.

        There are none if their block did not come. The publisher's sample then stands in, unless
        the targets are a function's, which are known only for a block.
        """
        if not rows.in_block:
            return None if self._hooks.function else rows
        if not (self._last and self._last[0] == self.chain.started):
            return None
        _, position, block = self._last
        if self._hooks.function:
            # No snapshot will make good the rows that were lost on the way.
            places, lost = rows.places + lost - self.chain.lost, self.chain.lost
            rows = rows._replace(targets=np.arange(block.f.shape[1]), places=places)
        return rows.completed(position - lost, block)

    def to_postpone(self, layout: Layout, block: Block) -> tuple[Array, ...]:
        room = _POSTPONED_BYTES // (8 * (layout.m + layout.k) * max(len(self._all_chains), 1))
        most = max(min(room, _POSTPONED_ROWS), _ROWS_WORTH_A_FOLD)
        few = self.chain.unfolded_rows + block.rows < most
        return (np.hstack(block[:2]),) if few and layout.k >= _MANY_CONTROLS else ()

    def fold(self, layout: Layout, block: Block) -> Block:
        if not block.rows:
            return block
        try:
            layout, block = self._hooks.mapped(layout, block)
            if block.z is not None:
                self.pipeline = self._pipeline_for(layout)
            self._hooks.feed(layout, kept := super().fold(layout, block))
            if (chain := self.chain).gradient and block.z is None:
                self._last = chain.started, chain.n + chain.lost - kept.rows, kept
            return kept
        except Exception as error:
            raise HookError(f"the subscriber's function or stats failed: {error!r}") from error
