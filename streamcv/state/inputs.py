"""Turning what users pass as F, G, PG, z and the gradient into checked blocks."""

import math
import struct
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from streamcv.names import element_names
from streamcv.state.layout import Array, Block, Layout, default_names

_FLOAT = np.dtype(np.float64)
_PLAIN_NUMBERS = {float, bool, np.float64, np.float32, np.int64, np.bool_}
_NAN = struct.pack("d", math.nan)
_Names = tuple[str, ...]
_FINISHED = "For finished draws shaped (chain, draw, …), call streamcv.summary"


def whole_number(argument: str, value: Any, least: int = 0) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{argument} must be a whole number, {least} or more, not {value!r}")
    return int(value)


def positive_number(argument: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{argument} must be a positive number, not {value!r}")
    return float(value)


def checked_names(argument: str, names: Iterable[Any]) -> _Names:
    if isinstance(names, str | bytes) or not isinstance(names, Iterable):
        raise ValueError(f"{argument} must be a sequence of names, not {names!r}")
    names = tuple(map(str, names))
    if len(set(names)) != len(names):
        raise ValueError(f"{argument} has the name {Counter(names).most_common(1)[0][0]!r} twice")
    return names


def numbers(argument: str, values: Any) -> Array:
    """`values` as float64, refusing what NumPy would convert by guessing."""
    if type(values) is np.ndarray and values.dtype is _FLOAT:
        return values
    if np.ma.is_masked(values):
        raise ValueError(f"{argument} has masked values; pass NaN for a value that is missing")
    try:
        array = np.asarray(values)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{argument} must be numbers in rows of equal length") from error
    if array.dtype.kind not in "fiub":
        kind = "text" if array.dtype.kind in "US" else f"values of type {array.dtype}"
        raise ValueError(f"{argument} must be real numbers, not {kind}")
    return array.astype(np.float64, copy=False)


def points(argument: str, values: Any, d: int) -> Array:
    """One point of dimension d, or a stack of them."""
    array = np.atleast_1d(numbers(argument, values))
    if array.shape[-1] != d:
        raise ValueError(f"{argument} must have shape (..., {d}), not {array.shape}")
    return array


class Inputs:
    """Reads one stream's arguments. The first valid call fixes the layout."""

    def __init__(
        self,
        names: Iterable[str] | None = None,
        control_names: Iterable[str] | None = None,
        walkers: int = 1,
        *,
        target_argument: str = "f",
        on_layout: Callable[[Layout], None] = lambda layout: None,
    ) -> None:
        self.layout: Layout | None = None
        self._names = None if names is None else checked_names("names", names)
        self._control_names = (
            None if control_names is None else checked_names("control_names", control_names)
        )
        self._walkers = whole_number("walkers", walkers, 1)
        self._target_argument = target_argument
        self._on_layout = on_layout
        self._shapes: tuple[tuple[int], ...] = ()
        self._coordinates: _Names = ()
        self._saved: Layout | None = None

    @property
    def columns(self) -> Layout | None:
        """As far as they are known, from the rows or from a saved state."""
        return self.layout or self._saved

    def resume(self, layout: Layout, source: str) -> None:
        """Take the layout of a saved state, unless it contradicts the names given."""
        wanted = Layout(
            self._names or layout.targets,
            self._control_names or layout.controls,
            layout.has_pg,
            self._walkers,
        )
        if wanted != layout:
            raise ValueError(f"this chain cannot resume {source}: {layout.difference(wanted)}")
        self.adopt(layout)

    def adopt(self, saved: Layout) -> None:
        """Go on from a saved state. Its polynomial controls may come as g, or from a gradient."""
        if not saved.has_polynomials or self._control_names:
            self.fix(saved)
            return
        self.layout, self._saved, self._shapes, self._coordinates = None, saved, (), ()
        self._names, self._control_names, self._walkers = saved.targets, None, saved.walkers

    def bundle(self, size: int, walkers: int) -> None:
        """Take rows as those of so many chains at once. `walkers` is what the user declared."""
        if walkers != 1:
            raise ValueError("walkers are not independent chains: give each ensemble on its own")
        if self.columns and self.columns.walkers != size:
            raise ValueError("the number of chains must be the same in every call")
        self._walkers = size

    def fix(self, layout: Layout) -> None:
        self._on_layout(layout)
        self.layout, self._coordinates = layout, layout.coordinates
        self._names, self._control_names = layout.targets, layout.controls
        self._walkers = layout.walkers
        if layout.walkers == 1:
            self._shapes = tuple((width,) for width in layout.widths if width)

    def row(
        self, f: Any, g: Any = None, pg: Any = None, z: Any = None, gradient: Any = None
    ) -> tuple[Layout, bytes]:
        """One row as packed float64, which also copies arrays that the sampler will reuse."""
        layout, coordinates = self.layout, self._coordinates
        # The usual cases are spelled out: they run once a step, inside the sampler.
        if layout and (coordinates or z is gradient is None):
            if (
                type(f) is type(g) is type(pg) is np.ndarray
                and (f.shape, g.shape, pg.shape) == self._shapes
                and f.dtype is g.dtype is pg.dtype is _FLOAT
                and not coordinates
            ):
                return layout, f.tobytes() + g.tobytes() + pg.tobytes()
            if (
                type(f) is type(z) is type(gradient) is np.ndarray
                and g is pg is None
                and (f.shape,) == self._shapes
                and z.shape == gradient.shape == (len(coordinates),)
                and f.dtype is z.dtype is gradient.dtype is _FLOAT
            ):
                return layout, f.tobytes() + z.tobytes() + gradient.tobytes()
            given = (f, g, pg) if pg is not None else (f,) if g is None else (f, g)
            if len(given) == len(self._shapes):
                parts = list(
                    map(_packed, given, (layout.targets, layout.controls, layout.controls))
                )
                if coordinates and z is gradient is None:
                    parts.append(_NAN * 2 * len(coordinates))
                elif coordinates:
                    parts += _packed(z, coordinates), _packed(gradient, coordinates)
                if all(parts):
                    return layout, b"".join(parts)
        layout, block = self._read(f, g, pg, z, gradient, many=False)
        row = b"".join(part.tobytes() for part in block if part is not None)
        return layout, row + _NAN * ((layout.row_size - len(row)) // len(_NAN))

    def block(
        self, f: Any, g: Any = None, pg: Any = None, z: Any = None, gradient: Any = None
    ) -> tuple[Layout, Block]:
        if (
            (layout := self.layout)
            and z is gradient is None
            and type(f) is type(g) is type(pg) is np.ndarray
            and (f.shape[1:], g.shape[1:], pg.shape[1:]) == self._shapes
            and len(f) == len(g) == len(pg)
            and f.dtype is g.dtype is pg.dtype is _FLOAT
        ):
            return layout, Block(f, g, pg)
        return self._read(f, g, pg, z, gradient, many=True)

    def _read(
        self, f: Any, g: Any, pg: Any, z: Any, gradient: Any, *, many: bool
    ) -> tuple[Layout, Block]:
        first = self._target_argument
        targets, names = _columns(first, f, self._names, many)
        rows = len(targets)
        if not targets.shape[1]:
            raise ValueError(f"{first} must have at least one value")
        if g is None and pg is not None:
            raise ValueError("pg was given without g")
        if g is None and self._control_names:
            raise ValueError(f"g is missing: this stream has {len(self._control_names)} controls")
        nothing, controls = np.empty((rows, 0)), self._control_names
        if controls is None and g is not None and self._saved:
            controls = self._saved.controls
        basis, controls = _columns("g", nothing if g is None else g, controls, many or g is None)
        controls = controls or default_names("g", basis.shape[1])
        expected = nothing if pg is None else _columns("pg", pg, controls, many)[0]
        for argument, values in (("g", basis), ("pg", expected)):
            if len(values) != rows:
                raise ValueError(f"{argument} has {len(values)} rows but {first} has {rows}")
        if rows % self._walkers:
            raise ValueError(
                f"{first} has {rows} rows, but an ensemble's step is a block of "
                f"{self._walkers} rows, one for each walker"
            )
        coordinates, rest = self._read_gradient(z, gradient, rows, many)

        has_pg, known = bool(expected.shape[1]), self.columns
        if known and has_pg != known.has_pg:
            state = "was given, but earlier rows had none" if has_pg else "is missing"
            raise ValueError(f"pg {state}: every row needs it, or none")
        names = names or default_names("f", targets.shape[1])
        layout = self.layout or Layout(names, controls, has_pg, self._walkers)
        if layout is not self.layout or coordinates != layout.coordinates:
            self.fix(layout := replace(layout, coordinates=coordinates))
        return layout, Block(targets, basis, expected, *rest)

    def _read_gradient(
        self, z: Any, gradient: Any, rows: int, many: bool
    ) -> tuple[_Names, list[Array]]:
        """The names of the coordinates; and z and the gradient, if they were given."""
        if z is gradient is None:
            return self._coordinates, []
        if z is None or gradient is None:
            raise ValueError(
                "z and gradient go together: the unconstrained point, and +∇ log π there"
            )
        points, names = _columns("z", z, self._coordinates or None, many)
        if not points.shape[1]:
            raise ValueError("z must have at least one value")
        names = names or tuple(element_names("z", points.shape[1:]))
        slopes = _columns("gradient", gradient, names, many)[0]
        for argument, values in (("z", points), ("gradient", slopes)):
            if len(values) != rows:
                raise ValueError(f"{argument} has {len(values)} rows for {rows} steps")
        return names, [points, slopes]


def _packed(values: Any, names: _Names) -> bytes:
    """A short cut for values that are plainly right. For any others it gives nothing."""
    if type(values) is np.ndarray:
        return values.tobytes() if values.dtype is _FLOAT and values.shape == (len(names),) else b""
    if type(values) is dict:
        values = values.values() if tuple(values) == names else ()
    elif type(values) not in (list, tuple):
        values = (values,)
    plain = len(values) == len(names) and _PLAIN_NUMBERS.issuperset(map(type, values))
    return struct.pack(f"{len(names)}d", *values) if plain else b""


def _columns(
    argument: str, values: Any, names: _Names | None, many: bool
) -> tuple[Array, _Names | None]:
    """A 2-D array with its columns in the order of `names`, and the names, if there are any."""
    # A pandas Series is named as a row, but as a block it is one column.
    if hasattr(values, "keys") and not (many and getattr(values, "ndim", 2) == 1):
        return _by_name(argument, values, names, many)
    array = numbers(argument, values)
    if many and array.ndim not in (1, 2):
        raise ValueError(
            f"{argument} must have shape (n,) or (n, columns), not {array.shape}"
            + f". {_FINISHED}" * (array.ndim > 2)
        )
    if not many and array.ndim > 1:
        raise ValueError(f"{argument} must be a number or one row, not shape {array.shape}")
    if array.ndim < 2:
        array = array.reshape(-1, 1) if many else array.reshape(1, -1)
    if names is not None and array.shape[1] != len(names):
        raise ValueError(f"{argument} has {array.shape[1]} values a row; expected {len(names)}")
    return array, names


def _by_name(argument: str, values: Any, names: _Names | None, many: bool) -> tuple[Array, _Names]:
    keys = dict(zip(checked_names(argument, values.keys()), values.keys(), strict=True))
    names = tuple(keys) if names is None else names
    if missing := [name for name in names if name not in keys]:
        raise ValueError(f"{argument} lacks {missing[0]!r}")
    if len(keys) > len(names):
        raise ValueError(f"{argument} has the unknown name {min(set(keys) - set(names))!r}")
    array = numbers(argument, [values[keys[name]] for name in names])
    if array.ndim != (2 if many else 1):
        each = "a column of numbers" if many else "one number"
        advice = f". {_FINISHED}" if array.ndim > 2 else ""
        raise ValueError(f"{argument} must map each name to {each}{advice}")
    return (array.T if many else array[None]), names
