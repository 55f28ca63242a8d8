"""A plain table of draws: G_x and PG_x pairs are controls, and `chain` splits chains."""

import re
from typing import NamedTuple

import numpy as np

from streamcv.files import numerals
from streamcv.files.delimited import Delimited, Record
from streamcv.files.lines import Line, Tail, require_decoded
from streamcv.files.reading import Reading
from streamcv.names import listing, selected
from streamcv.state import Block, Layout

_CONTROL = re.compile(r"(p?g)_(.+)", re.IGNORECASE)
_CHAIN = ("chain", ".chain", "chain__")
_BOOKKEEPING = re.compile(r"|\.\.\.1|unnamed: 0|\.iteration|\.draw|.*__", re.IGNORECASE)
"""Row names from R and pandas, the posterior package's counters, and Stan's own columns."""


class _Roles(NamedTuple):
    chain: int | None
    columns: list[int]
    """Of F, then G, then PG."""
    layout: Layout


class TableReader:
    def __init__(self, tail: Tail, name: str, reading: Reading) -> None:
        self._tail, self._name, self._reading = tail, name, reading
        self._table = Delimited(tail, reading.decimal)
        self._roles: _Roles | None = None
        self._names: dict[str, str] = {}
        self.done = False

    @property
    def chain_names(self) -> list[str]:
        return list(self._names.values())

    @property
    def behind(self) -> bool:
        return self._tail.inflow.waiting

    def advance(self, lines: list[Line] | None = None) -> None:
        chains = self._reading.chains
        records = self._table.records(self._tail.read() if lines is None else lines)
        if records:
            self._roles = self._roles or self._assign(records)
            self._add(records, self._roles)
        if self._tail.ended:
            if self._table.cut_short:
                cause = "the last line is half written, and is left out."
                chains.note("incomplete_file", str(self._tail.fault(self._table.cut_short, cause)))
            for name in self._names.values():
                chains.finish(name)
            self.done = True

    def _add(self, records: list[Record], roles: _Roles) -> None:
        values, (m, k, _) = self._table.numbers(records, roles.columns), roles.layout.widths
        rows: dict[str, list[int]] = {}
        for row, record in enumerate(records):
            label = "" if roles.chain is None else record.cells[roles.chain].strip()
            if label not in self._names:
                self._open(label, record, roles)
            rows.setdefault(label, []).append(row)
        for label, which in rows.items():
            self._reading.chains.add(
                self._names[label], Block(*np.hsplit(values[which], [m, m + k]))
            )

    def _open(self, label: str, record: Record, roles: _Roles) -> None:
        if roles.chain is not None and numerals.is_missing(label):
            raise self._tail.fault(record.line, "the row does not say which chain it is from")
        require_decoded(self._tail, record.line, label)
        name = (
            label
            if self._reading.files == 1 and label
            else f"{self._name}:{label}"
            if label
            else self._name
        )
        self._reading.open_chain(name, self._tail.path, label)
        self._names[label] = name

    def _assign(self, records: list[Record]) -> _Roles:
        names, select = self._table.names, self._reading.select
        chains = [index for index, name in enumerate(names) if name.lower() in _CHAIN]
        if len(chains) > 1:
            raise self._tail.fault(self._table.header, "more than one column names the chain")
        pairs = self._control_pairs()
        taken = {*chains, *(index for pair in pairs.values() for index in pair)}
        candidates, ignored = list[int](), list[int]()
        for index, name in enumerate(names):
            if index in taken or (_BOOKKEEPING.fullmatch(name) and name not in select):
                if index and not name and any(r.cells[index].strip() for r in records):
                    raise self._tail.fault(self._table.header, f"column {index + 1} has no name")
                continue
            cells = [record.cells[index] for record in records]
            numeric = any(map(numerals.is_number, cells)) or all(map(numerals.is_missing, cells))
            (candidates if numeric else ignored).append(index)
        if ignored and not select:
            examples = listing([f"{names[i]} ({records[0].cells[i].strip()!r})" for i in ignored])
            self._reading.chains.note(
                "ignored_columns", f"Columns that are not plain numbers are left out: {examples}."
            )
        if not candidates:
            raise self._tail.fault(
                self._table.header, "no column of numbers is left to be a target"
            )
        try:
            targets = [candidates[i] for i in selected([names[i] for i in candidates], select)]
        except ValueError as error:
            raise self._tail.fault(self._table.header, str(error)) from None
        layout = Layout(tuple(names[index] for index in targets), tuple(pairs), has_pg=bool(pairs))
        try:
            self._reading.chains.expect(layout, self._reading.files)
        except ValueError as error:
            others = "it does not belong with the other files: " * bool(self._reading.chains.layout)
            raise self._tail.fault(None, f"{others}{error}") from None
        columns = [*targets, *(g for g, _ in pairs.values()), *(pg for _, pg in pairs.values())]
        return _Roles(chains[0] if chains else None, columns, layout)

    def _control_pairs(self) -> dict[str, tuple[int, int]]:
        """The columns of G and PG, by control. Letter case counts only where it has to."""
        names = self._table.names
        found = [
            (index, hit) for index, name in enumerate(names) if (hit := _CONTROL.fullmatch(name))
        ]
        exact = len({hit[0].lower() for _, hit in found}) < len(found)
        sides: dict[str, dict[str, int]] = {}
        for index, hit in found:
            side = sides.setdefault(hit[2] if exact else hit[2].lower(), {})
            if side.setdefault(hit[1].upper(), index) != index:
                cause = (
                    f"{names[side[hit[1].upper()]]!r} and {hit[0]!r} are the same column of a "
                    "control"
                )
                raise self._tail.fault(self._table.header, cause)
        for side in sides.values():
            if len(side) == 1 and not self._reading.select:
                ((kind, index),) = side.items()
                partner = f"{'PG' if kind == 'G' else 'G'}_{names[index].partition('_')[2]}"
                raise self._tail.fault(
                    self._table.header,
                    f"{names[index]!r} has no column {partner!r}. Add it or, if this is no "
                    "control, "
                    "name the targets with --select",
                )
        return {
            names[side["G"]][2:]: (side["G"], side["PG"])
            for side in sides.values()
            if len(side) == 2
        }
