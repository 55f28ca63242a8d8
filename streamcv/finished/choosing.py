"""Which targets `summary` reports, by the arguments that `arviz.summary` has, and derived ones."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamcv.finished.trace import Choices, Trace, Variables
from streamcv.names import Entries, Exact, as_patterns, label_text, listing, selected, variables
from streamcv.state import Array, numbers

Derived = Mapping[str, Callable[[dict[str, Array]], Any]]


class Wanted(NamedTuple):
    var_names: tuple[str, ...] | None
    filter_vars: str | None
    coords: Mapping[str, Any]
    derived: Derived

    @classmethod
    def of(cls, var_names: Any, filter_vars: Any, coords: Any, derived: Any) -> "Wanted":
        if filter_vars not in (None, "like", "regex"):
            raise ValueError(f'filter_vars must be None, "like" or "regex", not {filter_vars!r}')
        if not isinstance(coords, Mapping | None):
            raise ValueError("coords must map the names of dimensions to their labels")
        if not isinstance(derived := derived or {}, Mapping) or not all(
            map(callable, derived.values())
        ):
            raise ValueError("derived must map names to functions of a dict of arrays")
        names = None if var_names is None else as_patterns(var_names)
        return cls(names, filter_vars, coords or {}, derived)

    @property
    def is_everything(self) -> bool:
        return self.var_names is None and not (self.coords or self.derived)


def derived_arrays(derived: Derived, arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Each function also gets the results of those before it."""
    known, shape, found = dict(arrays), next(iter(arrays.values())).shape[:2], {}
    for name, function in derived.items():
        if name in known:
            raise ValueError(f"derived has {name!r}, which is already a variable")
        try:
            result = function({key: _read_only(array) for key, array in known.items()})
        except KeyError as error:
            there = f"there are {listing(list(known), 8)}"
            raise ValueError(f"derived[{name!r}] asks for {error}; {there}") from error
        known[name] = found[name] = numbers(f"derived[{name!r}]", result)
        if found[name].shape[:2] != shape or not found[name].size:
            raise ValueError(
                f"derived[{name!r}] has shape {found[name].shape}, and must begin {shape}, with a "
                "value for each chain and draw. Entries are on the last axes, as in b[..., 0]"
            )
    return found


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def targets(
    wanted: Wanted,
    select: tuple[str, ...],
    names: Sequence[str],
    entries: Mapping[str, Entries],
    dims: Mapping[str, Sequence[str]],
) -> tuple[str, ...]:
    """As patterns. `entries` are of the variables that may be chosen, with the derived ones."""
    own = {root: dims.get(root) or _default_dims(root, each) for root, each in entries.items()}
    known = {dim for each in own.values() for dim in each}
    if unknown := [dim for dim in wanted.coords if dim not in known]:
        there = listing(sorted(known), 8) or "none"
        raise ValueError(f"coords has {unknown[0]!r}, which is no dimension; there are {there}")
    roots = list(dict.fromkeys(_roots(wanted, list(entries))))
    kept = set(selected(names, (*select, *wanted.derived) if select else ()))
    found = [
        Exact(names[position])
        for root in roots
        for position in _within(entries[root], own[root], wanted.coords).ravel().tolist()
        if position in kept
    ]
    if not found:
        raise ValueError("var_names, coords and select leave nothing to summarise")
    return tuple(found)


def _default_dims(root: str, entries: Entries) -> list[str]:
    return [f"{root}_dim_{axis}" for axis in range(len(entries.labels))]


def _roots(wanted: Wanted, roots: list[str]) -> list[str]:
    """As in ArviZ, any name with ~ means all variables but those."""

    def matching(patterns: Iterable[str]) -> list[str]:
        if wanted.filter_vars is None:
            return list(patterns)
        test = re.search if wanted.filter_vars == "regex" else lambda part, root: part in root
        return [root for root in roots if any(test(each, root) for each in patterns)]

    if wanted.var_names is None:
        return roots
    negated = [name[1:] for name in wanted.var_names if name[:1] == "~" and name not in roots]
    found = matching(negated or wanted.var_names)
    if missing := [name for name in found if name not in roots] or (
        [] if found or negated else wanted.var_names
    ):
        raise ValueError(f"no variable is named {missing[0]!r}; there are {listing(roots, 8)}")
    return [root for root in roots if root not in found] if negated else [*found, *wanted.derived]


def _within(entries: Entries, dims: Sequence[str], coords: Mapping[str, Any]) -> Array:
    positions = entries.positions
    for axis, (dim, labels) in enumerate(zip(dims, entries.labels, strict=True)):
        if dim in coords:
            positions = positions.take(_places(dim, labels, coords[dim]), axis)
    return positions


def _places(dim: str, labels: list[str], given: Any) -> list[int]:
    """A slice includes both of its ends, as in xarray."""
    places = {label: place for place, label in enumerate(labels)}

    def place(label: Any) -> int:
        is_date = isinstance(label, np.datetime64)
        text = label_text(
            str(label.astype("datetime64[s]")).replace("T", " ") if is_date else label
        )
        if text not in places:
            raise ValueError(f"{dim} has no label {text!r}; there are {listing(labels, 8)}")
        return places[text]

    if isinstance(given, slice):
        first = 0 if given.start is None else place(given.start)
        stop = len(labels) if given.stop is None else place(given.stop) + 1
        return list(range(first, stop, given.step or 1))
    given = getattr(given, "values", given)
    return list(map(place, [given] if np.ndim(given) == 0 else given))


def for_trace(
    found: Trace, reported: Variables | None, choices: Choices, wanted: Wanted, *, is_gibbs: bool
) -> Choices:
    """Puts any `reported` and derived variables after the trace's own, and chooses among them."""
    if wanted.is_everything and reported is None:
        return choices
    values = found.values
    if is_gibbs:
        # Its blocks' entries are named by position.
        values = Variables(values.arrays, dims=values.dims)
    arrays, roots = values.arrays, None
    if values.names != Variables(values.arrays, values.labels).names:
        # The columns were given other names, by which the functions will ask for them.
        table = np.array([values.rows(chain, slice(None)) for chain in range(values.shape[0])])
        roots = variables(values.names)
        arrays = {root: table[..., own.positions] for root, own in roots.items()}
    more = {} if reported is None else reported.arrays
    made = derived_arrays(wanted.derived, {**arrays, **more})
    for later in filter(None, (reported, Variables(made) if made else None)):
        values = values.joined(later)
    entries = values.entries()
    entries = {
        **(roots or {}),
        **{key: entries[key] for key in (*(more or ([] if roots else arrays)), *made)},
    }
    found.values = values
    if is_gibbs and wanted.var_names is None and not wanted.coords and reported is None:
        return choices._replace(select=(*choices.select, *made) if choices.select else ())
    return choices._replace(
        select=targets(wanted, choices.select, values.names, entries, values.dims)
    )
