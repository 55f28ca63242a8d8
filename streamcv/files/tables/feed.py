"""Sending a table's rows to their chains, by their label, step and weight."""

from collections.abc import Iterator

import numpy as np

from streamcv.alerts import Alert, about_controls, about_files
from streamcv.files.reading import Reader
from streamcv.files.tables import weights
from streamcv.files.tables.gradient_pairs import GradientRows
from streamcv.files.tables.index import Index, warmup_flags
from streamcv.files.tables.roles import Roles
from streamcv.files.tables.sequence import Rows, RunRows, Sequence
from streamcv.files.text import numerals
from streamcv.files.text.cell_source import CellSource
from streamcv.files.text.cells import Cells
from streamcv.files.text.lines import require_decoded
from streamcv.state import MAX_CHAINS, Array, Block

_BESIDE_VALUES = ("weight", "divergent")


class Feed:
    """`names` are those of the columns of the cells that it is given."""

    def __init__(
        self, reader: Reader, source: CellSource, names: list[str], index: Index, roles: Roles
    ) -> None:
        self._reader, self._tail, self._chains = reader, reader.tail, reader.reading.chains
        self._source, self._names, self._index, self.roles = source, names, index, roles
        self._sequences: dict[str, Sequence] = {}
        self._by_case: dict[str, str] = {}
        self._opened: dict[tuple[str, int], str] = {}
        self._gradient_rows: dict[str, GradientRows] = {}
        self._part_steps: dict[str, Rows] = {}
        """By chain, the rows of an ensemble's step that is not yet whole."""
        self._has_gradient = False

    def add(self, cells: Cells, own: str) -> None:
        """`own` labels the chain, if no column does."""
        index, roles = self._index, self.roles
        beside = [roles.special[role] for role in _BESIDE_VALUES if role in roles.special]
        wanted = roles.columns + beside + ([] if index.step is None else [index.step])
        values = self._source.numbers(cells, wanted, self._names)
        steps = cells.lines if index.step is None else values[:, -1]
        if not (whole := np.isfinite(steps) & (steps == np.round(steps))).all():
            cause = "its step is not a whole number; see --step"
            raise self._tail.fault(int(cells.lines[whole.argmin()]), cause)
        rows = Rows(cells.lines, steps, values[:, : len(roles.columns) + len(beside)])
        if own and (padding := np.asarray(np.isnan(values[:, : roles.layout.m]).all(axis=1))).any():
            # Beside longer chains, a short one has empty rows.
            rows, cells = rows.part(~padding), cells.taken(np.flatnonzero(~padding))
        warm = None if index.warmup is None else warmup_flags(cells, index.warmup)
        for label, which in self._by_chain(cells, own):
            part = rows.part(which)
            if warm is not None and warm[which].any():
                self._chains.recorders[self._chain(label, 0)].skip(warmup=int(warm[which].sum()))
                part = part.part(~warm[which])
            if not len(part.lines):
                continue
            runs = self._sequences[label].runs_of(part)
            for each in [RunRows(0, part, after_gap=False)] if index.step is None else runs:
                self._feed(self._chain(label, each.run), each)

    def has_label(self, label: str) -> bool:
        return label in self._sequences

    def notices(self, *, is_log: bool) -> list[Alert]:
        found, sequences, place = [], self._sequences.values(), self._reader.place
        if repeats := [each.first_repeat for each in sequences if each.repeated]:
            count = sum(each.repeated for each in sequences)
            found.append(about_files.steps_go_back(place=place(min(repeats)), count=count))
        if strays := [each.first_stray for each in sequences if each.first_stray]:
            found.append(about_files.late_rows(place=place(min(strays))))
        if restarts := [line for each in sequences for line in each.restarts]:
            # A table that names its chains has no other reason to start one again.
            labelled = self._index.chain is not None and not is_log
            message = about_files.chain_starts_again if labelled else about_files.restarted
            found.append(message(place=place(min(restarts))))
        if self._gradient_rows and not self._has_gradient:
            reason = f"The gradient columns of {self._tail.name} are empty"
            found.append(about_controls.no_gradients(reason=reason))
        left = [int(rows.lines[0]) for rows in self._part_steps.values()]
        if left and self._source.ended:
            found.append(about_files.half_a_draw(place=place(min(left))))
        return found

    def _by_chain(self, cells: Cells, own: str) -> Iterator[tuple[str, Array | slice]]:
        if (column := self._index.chain) is None:
            self._sequences.setdefault(own, Sequence())
            yield own, slice(None)
            return
        labels, codes = cells.labels(column)
        if (room := MAX_CHAINS - len(self._chains.recorders)) < len(
            new := [number for number, label in enumerate(labels) if label not in self._sequences]
        ):
            raise self._tail.fault(
                int(cells.lines[np.argmax(codes == new[room])]),
                f"there are more than {MAX_CHAINS} chains, which is the limit",
            )
        order = np.argsort(codes, kind="stable")
        parts = np.split(order, np.cumsum(np.bincount(codes))[:-1])
        for label, which in zip(labels, parts, strict=True):
            if label not in self._sequences:
                self._check_label(label, int(cells.lines[which[0]]))
                self._sequences[label] = Sequence()
            yield label, slice(None) if len(labels) == 1 else which

    def _check_label(self, label: str, line: int) -> None:
        if numerals.is_missing(label):
            raise self._tail.fault(line, "the row does not say which chain it is from")
        require_decoded(self._tail, line, label)
        if (alike := self._by_case.setdefault(label.casefold(), label)) != label:
            facts = {"place": self._reader.place(line), "first": alike, "second": label}
            self._chains.note(about_files.labels_differ_in_case((), **facts))

    def _chain(self, label: str, run: int) -> str:
        if (label, run) not in self._opened:
            reader = self._reader
            alone = reader.reading.files == 1 and label
            name = label if alone else f"{reader.name}:{label}" if label else reader.name
            suffix = f"+{run}" * bool(run)
            reader.open_chain(name + suffix, label + suffix)
            if "divergent" in self.roles.special:
                self._chains.recorders[name + suffix].amend(derived=True)
            self._opened[label, run] = name + suffix
        return self._opened[label, run]

    def _feed(self, name: str, run_rows: RunRows) -> None:
        layout, rows, width = self.roles.layout, run_rows.rows, len(self.roles.columns)
        if run_rows.after_gap:
            self._chains.recorders[name].skip()
            self._gradient_rows.pop(name, None)
        if layout.walkers > 1 and not len((rows := self._whole_steps(name, rows)).lines):
            return
        beside = (role for role in _BESIDE_VALUES if role in self.roles.special)
        values, marks = (
            rows.values[:, :width],
            dict(zip(beside, rows.values[:, width:].T, strict=True)),
        )
        if "weight" in marks and (fault := weights.fault(marks["weight"])):
            raise self._tail.fault(int(rows.lines[fault[0]]), fault[1])
        divergences = int(np.sum(marks.get("divergent", 0) == 1))
        self._reader.reading.duplicates.add(name, values)
        if layout.coordinates:
            values = self._with_gradients_checked(name, values, rows.lines)
        edges = np.cumsum([*layout.widths, *[len(layout.coordinates)] * 2])
        edges = edges[:-1] if layout.coordinates else edges[:2]
        for part in weights.repeated(values, marks["weight"]) if "weight" in marks else [values]:
            self._chains.add(name, Block(*np.hsplit(part, edges)), divergences=divergences)
            divergences = 0

    def _whole_steps(self, name: str, rows: Rows) -> Rows:
        if before := self._part_steps.pop(name, None):
            rows = Rows(*map(np.concatenate, zip(before, rows, strict=True)))
        if extra := len(rows.lines) % self.roles.layout.walkers:
            self._part_steps[name] = rows.part(slice(-extra, None))
        return rows.part(slice(len(rows.lines) - extra))

    def _with_gradients_checked(self, name: str, values: Array, lines: Array) -> Array:
        """A row with no gradient loses its z too, which is how the pipeline knows it."""
        d = len(self.roles.layout.coordinates)
        absent = np.asarray(np.isnan(values[:, -d:]).all(axis=1))
        row = self._gradient_rows.setdefault(name, GradientRows()).first_uneven(~absent)
        if row is not None:
            raise self._tail.fault(
                int(lines[row]),
                "some rows before this have no gradient, at uneven intervals, which could bias the "
                "controls. Write it in every row, rejected moves too, or at one fixed interval; or "
                "give --order 0 to do without",
            )
        self._has_gradient |= not absent.all()
        if absent.any():
            values = values.copy()
            values[absent, -2 * d :] = np.nan
        return values
