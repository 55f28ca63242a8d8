"""The logs of RevBayes, which can hold several runs."""

from streamcv.files.tables.dialect import Dialect


def _recognises(names: list[str], above: list[str]) -> bool:
    return names[:2] in (["Iteration", "Posterior"], ["Iteration", "Replicate_ID"])


LOG = Dialect(
    "revbayes", "a RevBayes log", _recognises, {"step": ("Iteration",), "chain": ("Replicate_ID",)}
)
