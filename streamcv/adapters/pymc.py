"""PyMC, through the `callback` of `pm.sample`."""

from typing import Any

import numpy as np

from streamcv.adapters.base import Adapter
from streamcv.extras import require
from streamcv.names import element_names


class Monitor(Adapter):
    """Pass as `pm.sample(callback=monitor)`.

    `model` defaults to the model in context. The other arguments are those of `Adapter`.
    """

    _never_called = (
        "PyMC never called the adapter. Pass it as pm.sample(callback=...), and use PyMC's own "
        "sampler: with nuts_sampler set to nutpie, numpyro or blackjax, no callback is made."
    )

    def __init__(self, address: str | None = None, *, model: Any = None, **options: Any) -> None:
        pm, pt = require("pymc", "pymc"), require("pytensor.tensor", "pymc")
        model = pm.modelcontext(model)
        super().__init__(address, **options)
        outputs = pm.util.get_default_varnames(model.unobserved_value_vars, False)
        z, gradient = model.continuous_value_vars, []
        if not z:
            self._no_gradients("The model has no continuous variable")
        elif self._order != "0":
            try:
                gradient = [model.dlogp(vars=[model.values_to_rvs[value] for value in z])]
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
        start = self._parts(model.initial_point(0))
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
        self._describe(flat[:count], flat[count:], parameters=parameters)

    def __call__(self, trace: Any, draw: Any) -> None:
        total = getattr(trace, "draws", None)
        total = total if isinstance(total, int) else None
        if draw.tuning:
            self._buffer.take(draw.chain, None, warmup=1, total=total)
        elif not self._buffer.failed:
            try:
                row = np.concatenate([part.ravel() for part in self._parts(draw.point)])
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
