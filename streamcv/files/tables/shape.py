"""How a table is laid out. It is worked out here, once, from the names and the first rows.

| Layout | Shown by | Read |
|---|---|---|
| a row for each draw | | as it comes |
| chains side by side | the dialect | as it comes, a view for each chain |
| rows out of order | a counter with each step once | sorted |
| long | a column of names beside `value` | reshaped |
| a row for each entry of an array | a chain has each step several times | reshaped |
| a row for each walker | a column `walker` | sorted, as an ensemble |
"""

import re
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from streamcv.files.tables import counters, index
from streamcv.files.tables.dialect import Dialect
from streamcv.files.tables.first_rows import FirstRows
from streamcv.files.tables.index import Index
from streamcv.files.tables.reshaping import Plan
from streamcv.files.text.cells import Cells
from streamcv.files.text.header import Header
from streamcv.names import listing
from streamcv.state import Array

_VALUE = re.compile(r"\.?value")
_LABEL = re.compile(r"\.?(parameters?|param|par|variables?|var[123]?|name|key|term|node)")
_WALKER = re.compile(r"\.?walker(_?id)?")
_RUN = re.compile(r"run|rep|chain|seed|start|init|file|core|proc|job|thread|id$")
_CHAINS = re.compile("chains")
"""As R's melt names them."""


class Shape(NamedTuple):
    """Apart from `views` and `copies`, columns are counted within a view."""

    names: list[str]
    views: dict[str, list[int]]
    """By chain, where in the table its columns are. The one view of most tables is named ""."""
    copies: list[tuple[int, int]]
    """Columns that repeat an earlier one's name and values, each with that one."""
    which: Index
    """The columns that say which draw a row is."""
    plan: Plan | None
    """For rows that cannot be used as they come."""
    first: FirstRows
    """Of the first view."""


def of(
    header: Header, cells: Cells, mark: str, dialect: Dialect, given: dict[str, str], *, final: bool
) -> Shape | None:
    """None if it takes more rows to tell. A fault raises ValueError with the cause alone."""
    if dialect.unstack:
        (names, views), copies = dialect.unstack(header.names), list[tuple[int, int]]()
    else:
        names, copies = _distinct(header.names, cells, dialect)
        left_out = {copy for copy, _ in copies}
        views = {"": [column for column in range(len(names)) if column not in left_out]}
        names = [names[column] for column in views[""]]
    first = FirstRows(names, cells.columns(next(iter(views.values()))), mark, final=final)
    if header.has_row_names:
        _check_row_names(first)
    if (found := index.find(first, dialect, given)) is None:
        return None
    plan = None if dialect.is_log or dialect.unstack else _reshaped(first, found, given)
    if plan is None and found.unordered:
        plan = Plan("sorted", found)
    return Shape(names, views, copies, found, plan, first)


def description(shape: Shape) -> str:
    """To follow "… is a table"."""
    if (plan := shape.plan) is None:
        return ""
    keys = listing([shape.names[column] for column in plan.keys])
    step = "" if plan.which.step is None else shape.names[plan.which.step] or "its row numbers"
    return {
        "sorted": f" out of order, and is sorted by {step}",
        "long": f" in long format, with a target for each {keys}",
        "entries": f" with a row for each {keys} of a draw, which are read as the entries of "
        "arrays",
        "walkers": f" with a row for each {keys} of a step",
    }[plan.kind]


def _distinct(
    names: list[str], cells: Cells, dialect: Dialect
) -> tuple[list[str], list[tuple[int, int]]]:
    """A program may log one thing twice, or two things under one name."""
    places, distinct, copies = defaultdict(list), list(names), []
    for column, name in enumerate(names):
        places[name].append(column)
    for name, (original, *others) in places.items():
        for count, column in enumerate(others if name else (), 2):
            if cells.first_difference(column, original) is None:
                copies.append((column, original))
            elif dialect.is_log:
                distinct[column] = f"{name} ({count})"
            else:
                raise ValueError(
                    f"{Counter(names)[name]} columns are named {name!r}, and their values differ. "
                    f"Rename them or, if they are chains, head them chain1.{name}, chain2.{name}"
                )
    return distinct, copies


def _check_row_names(first: FirstRows) -> None:
    """The header is one name short. The name that it lacks may as well be the last."""
    labels = first.codes(0)
    counts = counters.rank(first.names[1]) is not None or first.plain[1] == "chain"
    if labels.max() + 1 < len(labels) or (counts and not first.is_whole(1)):
        raise ValueError(
            f"it has {len(first.names) - 1} names, but the rows have {len(first.names)} values, "
            "and the first are not row names. Give each column a name"
        )


def _reshaped(first: FirstRows, found: Index, given: dict[str, str]) -> Plan | None:
    named = [i for i, name in enumerate(first.names) if counters.rank(name) is not None]
    whole = sorted(filter(first.is_whole, named), key=lambda i: counters.rank(first.names[i]) or 0)
    step = found.step if "step" in given else next(iter(whole), None)
    own = Index(found.chain, step, found.warmup, [*whole, *found.counters])
    if walkers := [i for i in first.named(_WALKER) if i not in own.columns and first.is_whole(i)]:
        return Plan("walkers", own, walkers[:1])
    values = first.named(_VALUE)
    if values and own.chain is None and "chain" not in given:
        own.chain = next(iter(first.named(_CHAINS)), None)
    if not values and step is None:
        return None
    draws = 2 * first.codes(own.chain)
    draws += 0 if own.warmup is None else index.warmup_flags(first.cells, own.warmup)
    repeats = step is not None and counters.has_repeats(draws, first.numbers(step))
    if not (values or repeats):
        return None
    skipped = own.columns | {*values, *first.named(index.ROW_NAMES)}
    free = [i for i, name in enumerate(first.names) if i not in skipped and name[-2:] != "__"]
    texts = [column for column in free if not first.is_numeric(column)]
    numbers = [column for column in free if first.is_whole(column)]
    labels = [column for column in texts if _LABEL.fullmatch(first.plain[column])]
    labels = labels or texts * repeats
    if values and labels and step is None and numbers and "step" not in given:
        own.step = step = max(numbers, key=lambda column: first.codes(column).max())
        own.counters.append(step)
        numbers.remove(step)
    if step is not None:
        draws = np.unique(draws + 1j * first.numbers(step), return_inverse=True)[1]
    if values and labels:
        others = [i for i in (*texts, *numbers) if i != labels[0] and not _by_draw(first, i, draws)]
        return Plan("long", own, [labels[0], *others], values[0])
    # With no column for the chain, what tells rows apart may be that.
    words = [column for column in texts if not _RUN.search(first.plain[column])]
    keys = (
        _entries(first, draws, words if own.chain is None else texts + numbers) if repeats else []
    )
    return Plan("entries", own, keys) if keys else None


def _by_draw(first: FirstRows, column: int, draws: Array) -> bool:
    """Whether it changes, but only from one draw to another."""
    codes = first.codes(column)
    return bool(codes.any()) and len(np.unique(draws + 1j * codes)) == draws.max() + 1 > 1


def _entries(first: FirstRows, draws: Array, candidates: list[int]) -> list[int]:
    """The fewest columns that tell a draw's rows apart, and do so alike in every draw."""
    order = np.argsort(draws, kind="stable")
    place = np.empty_like(draws)
    place[order] = np.arange(len(draws)) - np.searchsorted(draws[order], draws[order])
    keys, told = list[int](), np.zeros_like(draws)
    for column in candidates:
        codes = first.codes(column)
        finer = np.unique(told + 1j * codes, return_inverse=True)[1]
        if len(np.unique(place + 1j * codes)) == place.max() + 1 and finer.max() > told.max():
            keys, told = [*keys, column], finer
    return keys if told.max() == place.max() else []
