"""What nutpie stores in ArviZ data: its settings and, if it was asked to, z and the gradient."""

import json
from typing import Any

from streamcv.adapters import kernels
from streamcv.adapters.nutpie.model import GRADIENT, Z, coordinates
from streamcv.finished import labelled
from streamcv.finished.trace import Scores, Trace


def shows_in(data: Any) -> bool:
    """Older releases of nutpie do not name themselves."""
    own = labelled.statistic(data, labelled.posterior_of(data), "mean_tree_accept_sym", Z)
    return own is not None or _is_mclmc(data)


def with_stored_gradients(found: Trace, data: Any) -> Trace:
    if _is_mclmc(data):
        found.alerts, found.hint = kernels.biased("The sampler is MCLMC"), f"{kernels.NOT_EXACT}."
        return found
    posterior = labelled.posterior_of(data)
    z, gradient = (labelled.statistic(data, posterior, name) for name in (Z, GRADIENT))
    if z is None or gradient is None or z.ndim != 3 or z.shape != gradient.shape:
        return found
    kept, names = coordinates(z[z.dims[2]].values.tolist())
    arrays = z.values, gradient.values
    found.scores = Scores(
        names, lambda chain, which: [each[chain, which][:, kept] for each in arrays]
    )
    return found


def _is_mclmc(data: Any) -> bool:
    """A zarr store has other attributes than a trace in memory."""
    attributes = labelled.attributes(data)
    settings = json.loads(attributes.get("inference_library_settings", "{}"))
    return "mclmc" in str(settings.get("sampler") or attributes.get("sampler_kind")).lower()
