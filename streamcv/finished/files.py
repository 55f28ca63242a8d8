"""Files that `streamcv follow` reads."""

import os
import re
from collections import defaultdict
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamcv.files.follower import Follower
from streamcv.files.formats.columnar import is_frame
from streamcv.files.reading import Format, Reading
from streamcv.finished import choosing
from streamcv.finished.choosing import Wanted
from streamcv.finished.trace import Choices, Variables
from streamcv.gradients.pipeline import GradientOptions
from streamcv.inference import Options
from streamcv.names import selected, variables
from streamcv.progress import Bar
from streamcv.result import Estimate
from streamcv.run import Chains
from streamcv.state import Block, Chain, Layout


class Paths(NamedTuple):
    draws: list[Path]
    diagnostics: list[Path]
    """One for each of `draws`, or none."""
    frame: Any = None
    """A data frame, in place of any file."""
    model: Any = None
    data: Any = None
    is_guessed: bool = False
    """As for `streamcv.adapters.sampler.Arguments`."""


def paths_of(draws: Any) -> Paths | None:
    if is_frame(draws):
        return Paths([], [], draws)
    given = draws if isinstance(draws, list | tuple) and draws else [draws]
    if all(isinstance(each, str | os.PathLike) for each in given):
        return Paths(list(map(Path, given)), [])
    return None


class _Rows(Chains):
    """Keeps the rows themselves, for what must see a whole run at once."""

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.blocks: dict[str, list[Block]] = defaultdict(list)
        self.gradient_options: GradientOptions | None = None

    def expect(
        self, layout: Layout, chains: int = 1, options: GradientOptions | None = None
    ) -> None:
        if self.layout is None:
            self.layout, self.gradient_options = layout, options
        super().expect(layout)

    def add(self, key: str, block: Block, *, warmup: int = 0, divergences: int = 0) -> None:
        (recorder := self.recorders[key]).skip(warmup=warmup)
        recorder.amend(divergences=recorder.chain.divergences + divergences)
        self.blocks[key].append(block)

    def drop(self, key: str) -> Chain:
        self.blocks.pop(key, None)
        return super().drop(key)


def estimate(
    paths: Paths, formats: tuple[Format, ...], choices: Choices, wanted: Wanted, bar: Bar
) -> Estimate:
    try:
        return _estimate(paths, formats, choices, wanted, bar)
    except ValueError as error:
        error.args = (_for_summary(str(error)),)
        if not (paths.is_guessed and paths.model):
            raise
        found = estimate(paths._replace(model=None), formats, choices, wanted, bar)
        return replace(found, hint=f"The fit's program gives no gradients, as {error}.")


def _estimate(
    paths: Paths, formats: tuple[Format, ...], choices: Choices, wanted: Wanted, bar: Bar
) -> Estimate:
    chains = Chains(options := Options("auto", choices.discard, choices.warmup, "summary"))
    rows, select = None if wanted.is_everything else _Rows(options), choices.select
    if rows and select:
        # Every column is needed, but naming one still says that it is a parameter.
        select = ("*", *(each for each in select if each not in wanted.derived))
    reading = Reading(rows or chains, select, choices.order, formats=formats, tell=bar.remark)
    reading.model, reading.data = paths.model, paths.data
    with closing(Follower(paths.draws, paths.diagnostics, reading, once=True)) as follower:
        bar.begin("Taking gradients" if paths.model else "Reading files")
        if paths.frame is not None:
            follower.add_frame(paths.frame)
        while not follower.advance().ended:
            follower.pause()
        if rows:
            _fill(chains, rows, wanted, choices.select)
        bar.begin("Learning controls")
        chains.settle()
        return chains.estimate(notices=[*(rows.notices if rows else ()), *follower.notices()])


def _fill(chains: Chains, rows: _Rows, wanted: Wanted, select: tuple[str, ...]) -> None:
    """With the targets that are wanted, derived ones among them."""
    joined = {
        key: Block(
            *(np.concatenate(part) for part in zip(*own, strict=True) if part[0] is not None)
        )
        for key, own in rows.blocks.items()
    }
    if not (rows.layout and joined):
        raise ValueError("there are no draws")
    names, chains.hint = list(rows.layout.targets), rows.hint
    table = np.full((len(joined), max(own.rows for own in joined.values()), len(names)), np.nan)
    for chain, block in zip(table, joined.values(), strict=True):
        chain[: block.rows] = block.f
    entries = variables(names)
    if wanted.derived:
        arrays = {root: table[..., own.positions] for root, own in entries.items()}
        more = Variables(choosing.derived_arrays(wanted.derived, arrays))
        for root, own in more.entries().items():
            entries[root] = own._replace(positions=own.positions + len(names))
        names += more.names
        table = np.dstack([table, [more.rows(chain, slice(None)) for chain in range(len(table))]])
    which = selected(names, choosing.targets(wanted, select, names, entries, {}))
    layout = replace(rows.layout, targets=tuple(names[index] for index in which))
    chains.expect(layout, len(joined), rows.gradient_options)
    for (key, block), values in zip(joined.items(), table, strict=True):
        chains.open(rows.recorders[key].chain)
        chains.add(key, block._replace(f=values[: block.rows, which]))


def _for_summary(message: str) -> str:
    """A reader's errors name the command's options, of which `summary` has only some."""
    message = re.sub("--(select|model|data)", r"\1=", message).replace("--order 0", "order=0")
    message = message.replace("give --weight none", "name it in select=")
    return re.sub(r"(?<= )(--[a-z]+)", r"the command streamcv follow --once \1", message)
