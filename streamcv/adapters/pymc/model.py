"""A PyMC model as one compiled function of a point: its values, z, and the gradient."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO
from itertools import islice, repeat
from math import prod
from operator import itemgetter
from typing import Any

import numpy as np

from streamcv.adapters.pymc import bambi
from streamcv.adapters.pymc.labels import Labels, Point
from streamcv.adapters.pymc.points import Points
from streamcv.alerts import Alerts, about_controls
from streamcv.extras import require
from streamcv.gradients.latent import Moments
from streamcv.names import element_names, listing
from streamcv.state import Array


def is_circular(name: str) -> bool:
    """An angle's density repeats for ever, and so never falls to zero."""
    return "_circular__" in name


def _is_bart(rv: Any) -> bool:
    """Its log density is given as zero, and its own sampler supplies the prior."""
    return any(kind.__name__ == "BARTRV" for kind in type(rv.owner.op).__mro__)


def plain(tensor: Any) -> Any:
    """A variable of pymc.dims gives its ordinary tensor as `values`."""
    return getattr(tensor, "values", tensor)


class Compiled:
    """Without `values` it gives only z and the gradient.

    Attributes
    ----------
    names, coordinates, parameters
        Of the values; of z, as in "sigma_log__"; and of what each coordinate stands for.
    reason
        Why there is no gradient, if one was wanted.
    notes
        Which variables give no controls, or could not be summed out of the gradient.
    """

    def __init__(self, model: Any, *, values: bool, gradient: bool) -> None:
        pm, pt = require("pymc", "pymc"), require("pytensor.tensor", "pymc")
        listed = pm.util.get_default_varnames(model.unobserved_value_vars, False) if values else []
        outputs = {value.name: value for value in listed}
        if values and (backend := bambi.backend_of(model)):
            outputs = bambi.as_reported(outputs, backend)
        trees = [rv.name for rv in model.free_RVs if _is_bart(rv)]
        z = [v for v in model.continuous_value_vars if not (is_circular(v.name) or v.name in trees)]
        scores = []
        self.reason = "" if z else "The model has no continuous variable that can give controls"
        if z and gradient:
            try:
                # As NUTS has it. The two then share most of their work.
                log_density = pm.pytensorf.rewrite_pregrad(model.logp())
                scores = [pm.pytensorf.gradient(log_density, z), log_density]
            except (NotImplementedError, pm.pytensorf.pytensor.gradient.NullTypeGradError):
                self.reason = "The model's log density has no gradient"
        self._labels, self.notes = None, Alerts()
        if gradient and model.discrete_value_vars and (scores or not z):
            labels = Labels(model, z)
            if labels.unsummed and (z or labels.known):
                self.notes = (about_controls.labels_not_summed(names=listing(labels.unsummed)),)
            if labels.known:
                self._labels, self.reason = labels, ""
        if trees and scores:
            self.notes += (about_controls.no_density(names=listing(trees)),)
        z = z if scores else []

        parts = [
            pt.as_tensor(plain(part)).astype("float64") for part in (*outputs.values(), *z, *scores)
        ]
        # One array goes in and one comes back, since passing each costs about a microsecond.
        lengths = [part.shape.astype("float64") for part in parts]
        flat = pt.concatenate([pt.zeros(0, "float64"), *(part.ravel() for part in parts), *lengths])
        start, inputs = model.initial_point(0), model.value_vars
        (flat,), joined = pm.pytensorf.join_nonshared_inputs(start, [flat], inputs)
        self._evaluate = model.compile_fn(
            flat, inputs=[joined], on_unused_input="ignore", point_fn=False
        )
        # Checking the types costs more than a small model's gradient.
        self._evaluate.trust_input = True
        self._data = [each.container.storage for each in self._evaluate.get_shared()]
        start = {v.name: np.asarray(start[v.name], v.dtype) for v in inputs}
        self.points = Points(start, joined.dtype)
        self._latest = self.points.packed(start)
        first = self._evaluate(self.points.joined([self._latest])[0])
        self._length, self._width = len(first), len(first) - sum(part.ndim for part in parts)
        self._lengths = first[self._width :].copy()
        found = map(int, self._lengths)
        shapes = [tuple(islice(found, part.ndim)) for part in parts]
        z_shapes = shapes[len(outputs) : len(outputs) + len(z)]
        owners = np.repeat(list(start), [each.size for each in start.values()])
        self._z_places = [place for v in z for place in np.flatnonzero(owners == v.name)]
        self.names = _flat_names(list(outputs), shapes)
        sizes = [prod(shape) for shape in shapes[: len(outputs)]]
        each = np.split(np.arange(len(self.names)), np.cumsum(sizes, dtype=int))
        self.columns = dict(zip(outputs, each, strict=False))
        """Where each variable lies among the values."""
        self.coordinates = _flat_names([value.name for value in z], z_shapes)
        roots = [model.values_to_rvs[value].name for value in z]
        self.parameters = _flat_names(roots, z_shapes)

    @property
    def calls(self) -> int:
        """Of the density, for the labels of one row."""
        return self._labels.calls if self._labels else 0

    def moments(self, positions: Callable[[str, int], Array]) -> Moments | None:
        """What a row says of the labels, given where each one's entries are among the values."""
        if self._labels is None:
            return None
        found = [positions(label.name, label.size) for label in self._labels.known]
        return Moments(np.concatenate(found), self._labels.residuals)

    def data(self) -> list[Any]:
        """What `pm.set_data` can replace, as it is now."""
        return [storage[0] for storage in self._data]

    @contextmanager
    def with_data(self, data: list[Any]) -> Iterator[None]:
        def put(values: list[Any]) -> None:
            for storage, value in zip(self._data, values, strict=True):
                storage[0] = value

        now = self.data()
        try:
            put(data)
            yield
        finally:
            put(now)

    def rows(self, points: Sequence[bytes], with_labels: Array | None = None) -> Array:
        """The values, z, the gradient and any `Moments`, at packed points. All but the first are
        NaN in a row whose labels are left out.
        """
        self._latest, m, d = points[-1], len(self.names), len(self.coordinates)
        rows = self._table(self.points.joined(points))[:, : m + 2 * d]
        if (labels := self._labels) is None:
            return rows
        width = 2 * sum(label.size for label in labels.known) + labels.residuals
        rows = np.hstack([rows, np.full((len(rows), width), np.nan)])
        flags = repeat(True) if with_labels is None else with_labels
        for row, point, wanted in zip(rows, points, flags, strict=False):
            if not wanted:
                row[m:] = np.nan
                continue
            score, row[m + 2 * d :] = labels.at(self.points.unpacked(point))
            if score is not None:
                row[m + d : m + 2 * d] = score
        return rows

    def level(self, point: Point) -> float:
        """log π, with the Jacobian."""
        return float(self._table(self.points.joined([self.points.packed(point)]))[0, -1])

    def density(self, points: Array) -> tuple[Array, Array]:
        """Variables that give no controls, such as discrete ones, keep their latest values."""
        joined = self.points.joined([self._latest]).repeat(len(points), axis=0)
        joined[:, self._z_places] = points
        found = self._table(joined)
        return found[:, -1], found[:, -1 - len(self.coordinates) : -1]

    def _table(self, joined: Array) -> Array:
        """It can never change, so that nobody need copy it."""
        data = BytesIO(bytes(size := 8 * self._length * len(joined)))
        # Written as they come, all rows pass through the same few lines of the cache.
        data.writelines(_at_each(self._evaluate, joined))
        if data.tell() == size:
            table = np.frombuffer(data.getvalue()).reshape(len(joined), -1)
            if (table[:, self._width :] == self._lengths).all():
                return table[:, : self._width]
        raise ValueError("a variable has changed its shape since the model was compiled")


def _at_each(function: Any, points: Array) -> Iterator[Any]:
    """Under Numba, PyTensor's wrapper costs as much as a small gradient, and is left out."""
    if type(function.maker.linker).__name__ != "NumbaLinker":
        return map(function, points)
    data = (repeat(each.storage[0]) for each in function.input_storage[1:])
    return map(itemgetter(0), map(function.vm.jit_fn, points, *data))


def _flat_names(roots: list[str], shapes: list[tuple[int, ...]]) -> list[str]:
    pairs = zip(roots, shapes, strict=False)
    return [name for root, shape in pairs for name in element_names(root, shape)]
