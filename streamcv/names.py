"""Names of columns, and the patterns that select them."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_DOTTED = re.compile(r"([^\W\d]\w*)((?:\.\d+)+)")
_ENTRY = re.compile(r"(.+?)\[(.+)\]")


class Exact(str):
    """A pattern that matches one name only. A list of nothing else also sets their order."""


class Entries(NamedTuple):
    """Of one variable."""

    positions: NDArray[Any]
    """Among the targets, in the variable's own shape."""
    labels: list[list[str]]
    """Along each axis."""


def bracketed(name: str) -> str:
    """Stan's files write dots where its users write brackets.

    >>> bracketed("L.1.2"), bracketed("clock.rate")
    ('L[1,2]', 'clock.rate')
    """
    hit = _DOTTED.fullmatch(name)
    return f"{hit[1]}[{hit[2][1:].replace('.', ',')}]" if hit else name


def matches(name: str, pattern: str) -> bool:
    """Whether `pattern` is the name, a wildcard for it, or the array that it belongs to.

    >>> [matches(name, "b") for name in ("b", "b[0]", "b.1", "beta")]
    [True, True, True, False]
    >>> matches("b[0,2]", "b[0,*]"), matches("b.1", "b[1]")
    (True, True)
    """
    if isinstance(pattern, Exact):
        return name == pattern
    if name.startswith((f"{pattern}[", f"{pattern}.", f"{pattern}:")):
        return True
    forms = (name, bracketed(name)) if "[" in pattern else (name,)
    return any(fnmatchcase(form, pattern.replace("[", "[[]")) for form in forms)


def as_patterns(patterns: str | Iterable[str]) -> tuple[str, ...]:
    return (patterns,) if isinstance(patterns, str) else tuple(map(str, patterns))


def unmatched(names: Sequence[str], patterns: Iterable[str]) -> list[str]:
    exact = set(names)
    return [
        each
        for each in patterns
        if each not in exact and not any(matches(name, each) for name in names)
    ]


def selected(names: Sequence[str], patterns: Sequence[str], *, strict: bool = True) -> list[int]:
    """Positions of the names that match any pattern; with no patterns, all."""
    if strict and (missing := unmatched(names, patterns)):
        raise ValueError(f"nothing is named {missing[0]!r}; there are {listing(names, 8)}")
    exact, loose = set(patterns), [each for each in patterns if not isinstance(each, Exact)]
    if patterns and not loose:
        places = {name: index for index, name in enumerate(names)}
        return [places[name] for name in dict.fromkeys(patterns) if name in places]
    return [
        index
        for index, name in enumerate(names)
        if not patterns or name in exact or any(matches(name, pattern) for pattern in loose)
    ]


def variables(names: Sequence[str]) -> dict[str, Entries]:
    """The names, gathered into the arrays that they are entries of.

    One that is not a whole grid, such as a triangle, has a single axis.

    >>> found = variables(["L.1.1", "L.2.1", "L.1.2", "L.2.2", "sigma"])
    >>> found["L"].positions.tolist(), found["L"].labels, found["sigma"].positions.shape
    ([[0, 2], [1, 3]], [['1', '2'], ['1', '2']], ())
    """
    groups: dict[str, dict[str, int]] = {}
    scalars = set(names)
    for position, name in enumerate(names):
        hit = _ENTRY.fullmatch(bracketed(name))
        root, key = (hit[1], hit[2]) if hit and hit[1] not in scalars else (name, "")
        if groups.setdefault(root, {}).setdefault(key, position) != position:
            groups[name] = {"": position}
    return {root: _on_a_grid(own) for root, own in groups.items()}


def _on_a_grid(positions: dict[str, int]) -> Entries:
    if list(positions) == [""]:
        return Entries(np.array(positions[""]), [])
    keys = [tuple(key.split(",")) for key in positions]
    axes = [list(dict.fromkeys(axis)) for axis in zip(*keys, strict=False)]
    if len(set(map(len, keys))) > 1 or prod(map(len, axes)) != len(keys):
        return Entries(np.array(list(positions.values())), [list(positions)])
    grid = [positions[",".join(key)] for key in product(*axes)]
    return Entries(np.reshape(grid, list(map(len, axes))), axes)


def element_names(
    name: str, shape: Sequence[int], labels: Sequence[Iterable[object] | None] = ()
) -> list[str]:
    """`labels` are those of each axis, and are used where they tell its elements apart.

    >>> element_names("x", ()), element_names("x", (1, 2), [None, "ab"])
    (['x'], ['x[0,a]', 'x[0,b]'])
    """
    axes = axis_labels(shape, labels)
    return [f"{name}[{','.join(index)}]" if shape else name for index in product(*axes)]


def axis_labels(shape: Sequence[int], labels: Sequence[Iterable[object] | None]) -> list[list[str]]:
    axes = [list(map(str, range(size))) for size in shape]
    for index, own in enumerate(labels):
        texts = [] if own is None else [label_text(each) for each in own]
        if len(set(texts)) == len(texts) == shape[index]:
            axes[index] = texts
    return axes


def label_text(value: object) -> str:
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text.removesuffix(" 00:00:00")


def array_sizes(names: Sequence[str]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Which array each name belongs to, and how many names that has.

    >>> array_sizes(["b[0]", "b[1]", "sigma"])
    (array([0, 0, 1]), array([2, 2, 1]))
    """
    roots = [re.sub(r"\[.*|(\.\d+)+$", "", name) for name in names]
    sizes = Counter(roots)
    numbers = {root: index for index, root in enumerate(sizes)}
    return np.array([numbers[root] for root in roots]), np.array([sizes[root] for root in roots])


def by_priority(names: Sequence[str]) -> NDArray[Any]:
    """Positions: the scalars first, and then the arrays from the shortest up."""
    return np.argsort(array_sizes(names)[1], kind="stable")


def listing(names: Sequence[str], most: int = 4) -> str:
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
