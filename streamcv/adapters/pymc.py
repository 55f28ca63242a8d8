"""PyMC, through the `callback` of `pm.sample`."""

from math import prod
from typing import Any

import numpy as np

from streamcv.adapters.base import Adapter
from streamcv.extras import require
from streamcv.names import element_names
from streamcv.state import Array


class Monitor(Adapter):
    """Pass as `pm.sample(callback=monitor)`.

    `model` defaults to the model in context. The other arguments are those of `Adapter`.
    """

    _never_called = (
        "PyMC never called the adapter. Pass it as pm.sample(callback=...). PyMC makes no callback "
        "with step=DEMetropolis, whose chains move as a population (DEMetropolisZ does make one), "
        "or with nuts_sampler set to nutpie, numpyro or blackjax."
    )

    def __init__(self, address: str | None = None, *, model: Any = None, **options: Any) -> None:
        pm, pt = require("pymc", "pymc"), require("pytensor.tensor", "pymc")
        model = pm.modelcontext(model)
        super().__init__(address, **options)
        outputs = pm.util.get_default_varnames(model.unobserved_value_vars, False)
        # An angle's density repeats for ever, and so never falls to zero.
        z = [
            value for value in model.continuous_value_vars if not value.name.endswith("_circular__")
        ]
        gradient = []
        if not z:
            self._no_gradients("The model has no continuous variable that can give controls")
        elif self._order != "0":
            try:
                gradient = [model.dlogp(vars=[model.values_to_rvs[value] for value in z])]
                gradient.append(model.logp())
            except (NotImplementedError, pm.pytensorf.pytensor.gradient.NullTypeGradError):
                self._no_gradients("The model's log density has no gradient")
        z = z if gradient else []

        self._inputs = [value.name for value in model.value_vars]
        # A variable of pymc.dims gives its plain tensor as `values`.
        tensors = [getattr(part, "values", part) for part in (*outputs, *z, *gradient)]
        parts = [pt.as_tensor(tensor).astype("float64") for tensor in tensors]
        self._evaluate = model.compile_fn(
            parts, inputs=model.value_vars, on_unused_input="ignore", point_fn=False
        )
        # Draws come from the sampler with the right types, and checking them costs more than a
        # small model's gradient.
        self._evaluate.trust_input = True
        self._types = [value.dtype for value in model.value_vars]
        self._latest, self._has_level = model.initial_point(0), bool(gradient)
        start = self._parts(self._latest)
        self._shapes = {
            v.name: part.shape for v, part in zip(z, start[len(outputs) :], strict=False)
        }
        names = [
            element_names(v.name, part.shape)
            for v, part in zip((*outputs, *z), start, strict=False)
        ]
        flat = [name for group in names for name in group]
        count = sum(map(len, names[: len(outputs)]))
        # The coordinate of sigma is named "sigma_log__".
        parameters = [
            name
            for value, part in zip(z, start[len(outputs) :], strict=False)
            for name in element_names(model.values_to_rvs[value].name, part.shape)
        ]
        self._describe(flat[:count], flat[count:], parameters=parameters, density=self._density)

    def __call__(self, trace: Any, draw: Any) -> None:
        total = getattr(trace, "draws", None)
        total = total if isinstance(total, int) else None
        if draw.tuning:
            self._buffer.take(draw.chain, None, warmup=1, total=total)
        elif not self._buffer.failed:
            try:
                self._latest, parts = draw.point, self._parts(draw.point)
                row = np.concatenate(
                    [part.ravel() for part in parts[: len(parts) - self._has_level]]
                )
            except Exception as error:
                self._buffer.fail(error)
                return
            diverged = any(stats.get("diverging", False) for stats in draw.stats)
            self._buffer.take(draw.chain, row, divergences=int(diverged), total=total)
        if draw.draw_idx + 1 == total:
            self._buffer.flush()
        elif self.should_stop:
            # PyMC's own way to end early: it returns the draws so far.
            self._buffer.flush()
            raise KeyboardInterrupt

    def _parts(self, point: dict[str, Any]) -> list[Any]:
        inputs = zip(self._inputs, self._types, strict=True)
        return self._evaluate(*(np.asarray(point[name], dtype) for name, dtype in inputs))

    def _density(self, points: Array) -> tuple[Array, Array]:
        """Variables that give no controls, such as discrete ones, keep their latest values."""
        edges, found = np.cumsum([prod(shape) for shape in self._shapes.values()])[:-1], []
        for point in points:
            pairs = zip(self._shapes.items(), np.split(point, edges), strict=True)
            moved = {name: part.reshape(shape) for (name, shape), part in pairs}
            found.append(self._parts({**self._latest, **moved})[-2:])
        gradients, levels = zip(*found, strict=True)
        return np.array(levels), np.array(gradients)
