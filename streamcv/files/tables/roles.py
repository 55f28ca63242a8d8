"""What each column of a table is, from its name and from how it behaves in the first rows."""

import re
from dataclasses import dataclass, field

import numpy as np

from streamcv.alerts import Alert, about_files
from streamcv.files.reading import Reading
from streamcv.files.tables import weights
from streamcv.files.tables.control_pairs import control_pairs
from streamcv.files.tables.counters import FEWEST_MOVES
from streamcv.files.tables.dialect import Dialect
from streamcv.files.tables.first_rows import FirstRows
from streamcv.files.tables.gradient_pairs import gradient_pairs
from streamcv.files.tables.index import Index, column_for
from streamcv.names import listing, selected, unmatched
from streamcv.state import Layout

_BOOKKEEPING = re.compile(r"|\.\.\.1|unnamed: 0|\.iteration|\.draw|.*__")
"""Row names from R and pandas, the posterior package's counters, and Stan's own columns."""
_STATISTIC = r"(\('sample_stats', '|sample_stats[_.])"
_DIVERGENT = re.compile(rf"{_STATISTIC}?(divergent__|diverging|numerical_error)\W*")
_SAMPLERS_OWN = re.compile(
    rf"{_STATISTIC}.*|lp|logp|log_density|log(prior|likelihood|joint)|n_steps|num_steps|is_accept|"
    r"acceptance_rate|accept_prob|mean_tree_accept(_sym)?|(tree_)?depth|tree_size|"
    r"(nom_)?step_size(_bar)?|(max_)?(hamiltonian_|potential_)?energy(_error)?|divergences|"
    r"index_in_trajectory|(largest|smallest)_eigval|perf_counter_\w+|process_time_diff|"
    r"reached_max_treedepth|maxdepth_reached"
)
"""Of Turing, PyMC, nutpie and NumPyro. They count only in a table that shows it is from one."""


@dataclass
class Roles:
    """Columns are given by position."""

    layout: Layout = field(default_factory=lambda: Layout(()))
    columns: list[int] = field(default_factory=list)
    """Of F, G and PG, and then of z and the gradient if the layout has coordinates."""
    preferred: list[int] = field(default_factory=list)
    """The coordinates that --select names."""
    special: dict[str, int] = field(default_factory=dict)
    """Of any "weight" and "divergent"."""
    left_out: dict[str, list[str]] = field(default_factory=dict)
    """Names, by the reason."""
    alerts: list[Alert] = field(default_factory=list)


class Assigner:
    """A fault raises ValueError with the cause alone.

    If rows are of different lengths, `sure` first columns keep their places.
    """

    def __init__(
        self, first: FirstRows, index: Index, dialect: Dialect, reading: Reading, sure: int | None
    ) -> None:
        self._first, self._names, self._plain = first, first.names, first.plain
        self._index, self._dialect, self._reading, self._sure = index, dialect, reading, sure
        self._roles, self._taken = Roles(), set[int]()

    def roles(self) -> Roles:
        names, roles, reading = self._names, self._roles, self._reading
        weight = column_for("weight", self._first, self._dialect, reading.roles)
        guess = weight is None and "weight" not in reading.roles
        weights.refuse_samples(self._first, reading.select, guess=guess)
        self._take_index()
        if weight is not None:
            self._take(weight, "each row's steps", "weight")
        coordinates = self._take_coordinates()
        self._take_statistics()
        pairs = control_pairs(names, strict=not self._reading.select)
        self._taken.update(index for pair in pairs.values() for index in pair)
        targets = self._targets([z for z, _ in coordinates.values()])
        used = {} if self._reading.order == "0" else coordinates
        roles.layout = Layout(
            tuple(names[i] for i in targets), tuple(pairs), bool(pairs), coordinates=tuple(used)
        )
        roles.columns = targets + [
            pair[side] for group in (pairs, used) for side in (0, 1) for pair in group.values()
        ]
        if select := self._reading.select:
            spellings = list(used), [names[z] for z, _ in used.values()]
            chosen = (selected(each, select, strict=False) for each in spellings)
            roles.preferred = sorted(set[int]().union(*chosen))
        for side, reason in enumerate(("coordinates", "their gradient")):
            own = [pair[side] for pair in coordinates.values()]
            if left_out := [names[index] for index in sorted(set(own) - set(targets))]:
                roles.left_out[reason] = left_out
        self._warn_of_weights()
        return roles

    def _take(self, index: int, reason: str, role: str = "") -> None:
        if role:
            self._roles.special.setdefault(role, index)
        # Naming a column exactly keeps it as a target.
        if self._names[index] not in self._reading.select:
            self._taken.add(index)
            if reason and self._names[index]:
                self._roles.left_out.setdefault(reason, []).append(self._names[index])

    def _free(self, pattern: re.Pattern[str]) -> list[int]:
        return [index for index in self._first.named(pattern) if index not in self._taken]

    def _take_index(self) -> None:
        index = self._index
        self._taken.update(() if index.chain is None else [index.chain])
        for column in index.counters:
            self._take(column, "the step")
        if index.warmup is not None:
            self._take(index.warmup, "the mark of warm-up")
        for column in range(self._sure or len(self._names), len(self._names)):
            self._taken.add(column)
            self._roles.left_out.setdefault("not in one place", []).append(self._names[column])

    def _take_coordinates(self) -> dict[str, tuple[int, int]]:
        names, select = self._names, self._reading.select
        free = {index: name for index, name in enumerate(names) if index not in self._taken}
        # Most tables have no pair, and their cells need no look.
        if not gradient_pairs(free).columns:
            return {}
        pairs, unpaired = gradient_pairs({i: free[i] for i in free if self._first.is_numeric(i)})
        for index, partner in unpaired.items():
            if not select:
                raise ValueError(
                    f"{names[index]!r} has no column of numbers {partner!r}, though other z and "
                    "gradient columns are paired. Add it or, if this is a parameter, name the "
                    "targets with --select"
                )
            if not selected([names[index]], select, strict=False):
                self._take(index, "half of a pair of z and gradient, so unused")
        for pair in pairs.values():
            for index in pair:
                self._take(index, "")
        return pairs

    def _take_statistics(self) -> None:
        flags = (i for i in self._free(_DIVERGENT) if np.isin(self._first.numbers(i), (0, 1)).all())
        for index in (divergent := list(flags)):
            self._take(index, "divergences, which are counted", "divergent")
        turing = self._plain[:2] == ["iteration", "chain"] or "is_accept" in self._plain
        shown = turing or any(self._plain[index] != "divergent__" for index in divergent)
        for pattern in filter(None, (_SAMPLERS_OWN if shown else None, self._dialect.own)):
            for index in self._free(pattern):
                self._take(index, "the sampler's own")
        for index in self._free(_BOOKKEEPING):
            unnamed = index and not self._names[index] and any(self._first.texts(index))
            if unnamed and not self._numbers_the_rows(index):
                raise ValueError(f"column {index + 1} has no name; give it one, or delete it")
            self._take(index, "the sampler's own" if "__" in self._names[index] else "row numbers")

    def _numbers_the_rows(self, index: int) -> bool:
        steps = np.diff(self._first.numbers(index))
        return len(steps) >= FEWEST_MOVES and bool((steps == 1).all())

    def _targets(self, z: list[int]) -> list[int]:
        """The columns `z` are targets only for want of others."""
        names, select = self._names, self._reading.select
        candidates, ignored = list[int](), list[int]()
        for index in sorted(set(range(len(names))) - self._taken):
            (candidates if self._first.is_numeric(index) else ignored).append(index)
        if ignored and not select:
            examples = listing([f"{names[i]} ({self._first.top[i][:40]!r})" for i in ignored])
            self._roles.alerts.append(about_files.text_columns(columns=examples))
        if wanted := unmatched([names[i] for i in candidates], select):
            more = (z[i] for i in selected([names[i] for i in z], wanted, strict=False))
            candidates = sorted({*candidates, *more})
        if not (candidates := candidates or z):
            raise ValueError("no column of numbers is left to be a target")
        return [candidates[i] for i in selected([names[i] for i in candidates], select)]

    def _warn_of_weights(self) -> None:
        if "weight" in self._reading.roles or "weight" in self._roles.special:
            return
        for index in self._free(weights.POSSIBLE):
            name = self._names[index]
            if name not in self._reading.select:
                self._roles.alerts.append(about_files.possible_weights(column=name))
