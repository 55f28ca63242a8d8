"""The columns that say which draw a row is: its chain, its step, and whether it is warm-up."""

import re
from dataclasses import dataclass, field

import numpy as np

from streamcv.files.tables import counters
from streamcv.files.tables.dialect import Dialect
from streamcv.files.tables.first_rows import FirstRows
from streamcv.files.text.cells import Cells
from streamcv.names import listing
from streamcv.state import Array

ROW_NAMES = re.compile(r"|\.\.\.1|unnamed: 0")
"""As R, readr and pandas head them."""
_CHAIN = re.compile(r"\.?chain|chain__|replicate_id|\('chain', ''\)")
_CHAIN_NUMBER = re.compile(r"chain[._]?(id|idx|index|no|num|number)")
_WARMUP = re.compile(
    r"(\('sample_stats', '|sample_stats[_.]|\.|(is|in)_)?(tune|tuning|warm_?up|burn_?in)[\W_]*"
)
_PHASE = re.compile(r"phase|stage")
_WARMUP_WORDS = re.compile(r"warm.?up|burn.?in|tun(e|ing)|adapt\w*", re.IGNORECASE)

# A convention: the first columns of whole numbers that are tried as a counter, whatever their
# names.
_MOST_UNNAMED = 8


@dataclass
class Index:
    """Columns are given by position."""

    chain: int | None = None
    step: int | None = None
    warmup: int | None = None
    counters: list[int] = field(default_factory=list)
    """The step, and any others that count rows or steps."""
    unordered: bool = False
    """Whether the rows must be sorted by `step`."""
    disorder: tuple[int, int] | None = None
    """A counter that sorting could not put right, and the line where it first fails to rise."""

    @property
    def columns(self) -> set[int]:
        return {each for each in (self.chain, self.warmup, *self.counters) if each is not None}


def column_for(role: str, first: FirstRows, dialect: Dialect, given: dict[str, str]) -> int | None:
    """The one that the user or the dialect names."""
    if (name := given.get(role)) == "none":
        return None
    if name and name not in first.names:
        raise ValueError(f"--{role} names no column; there are {listing(first.names, 8)}")
    if name:
        return first.names.index(name)
    known = (each.lower() for each in dialect.roles.get(role, ()))
    return next((first.plain.index(each) for each in known if each in first.plain), None)


def warmup_flags(cells: Cells, column: int) -> Array:
    labels, codes = cells.labels(column)
    words = (
        each.lower() in ("1", "1.0", "1,0", "true", "yes") or _WARMUP_WORDS.fullmatch(each)
        for each in labels
    )
    return np.array(list(map(bool, words)))[codes]


def find(first: FirstRows, dialect: Dialect, given: dict[str, str]) -> Index | None:
    """None if it takes more rows to tell. A fault raises ValueError with the cause alone."""
    index = Index(column_for("chain", first, dialect, given))
    if index.chain is None and "chain" not in given:
        if len(found := first.named(_CHAIN) or first.named(_CHAIN_NUMBER)[:1]) > 1:
            raise ValueError("more than one column names the chain; choose one with --chain")
        index.chain = found[0] if found else None
    index.warmup = _warmup(first)
    if given.get("step") == "none":
        return index
    # A sampler may count its warm-up apart.
    warm = (
        np.zeros(first.count, int)
        if index.warmup is None
        else warmup_flags(first.cells, index.warmup)
    )
    chains, named = 2 * first.codes(index.chain) + warm, column_for("step", first, dialect, given)
    ranks = {i: counters.rank(name) for i, name in enumerate(first.names) if i != index.chain}
    likely = [i for _, i in sorted((rank, i) for i, rank in ranks.items() if rank is not None)]
    for column in dict.fromkeys([named, *likely] if named is not None else likely):
        values = first.numbers(column)
        sure = column == named or first.plain[column] in counters.RESERVED
        how = counters.behaviour(values, chains, final=first.final, sure=sure)
        if column == named and how not in ("unordered", "scattered"):
            how = "counts"
        if how is None:
            return None
        is_parameter = how == "other" or (how == "scattered" and index.step is not None)
        if is_parameter and not sure:
            continue
        index.counters.append(column)
        if index.step is None and how in ("counts", "unordered"):
            index.step, index.unordered, index.disorder = column, how == "unordered", None
        elif index.step is None and not index.disorder:
            index.disorder = column, _first_fall(values, chains, first.cells.lines)
    if not index.counters:
        _find_shuffled(first, index, chains)
    return index


def _find_shuffled(first: FirstRows, index: Index, chains: Array) -> None:
    """A table that was shuffled may keep its row numbers, or a counter of any name."""
    row_names = first.named(ROW_NAMES)[:1]
    whole = [i for i, cell in enumerate(first.top) if cell.isdecimal() and i not in index.columns]
    for column in (*row_names, *whole[:_MOST_UNNAMED]):
        values, sure = first.numbers(column), column in row_names
        how = counters.behaviour(values, chains, final=True, sure=sure)
        if how == "unordered":
            index.step, index.unordered, index.counters = column, True, [column]
            index.disorder = None
            return
        if how == "scattered" and sure:
            index.disorder = column, _first_fall(values, chains, first.cells.lines)


def _warmup(first: FirstRows) -> int | None:
    for column in first.named(_WARMUP):
        words = {each.lower() for each in first.cells.labels(column)[0]}
        if np.isin(first.numbers(column), (0, 1)).all() or words <= {"yes", "no"}:
            return column
    for column in first.named(_PHASE):
        if any(map(_WARMUP_WORDS.fullmatch, first.cells.labels(column)[0])):
            return column
    return None


def _first_fall(values: Array, chains: Array, lines: Array) -> int:
    order = np.argsort(chains, kind="stable")
    fails = ~(np.diff(values[order]) > 0) & (np.diff(chains[order]) == 0)
    return int(lines[order][1:][fails].min(initial=lines[-1]))
