"""The trace logs of BEAST 1 and BEAST 2."""

from streamcv.files.tables.dialect import Dialect

_STEPS = ("state", "Sample")
_DENSITIES = {"posterior", "joint"}


def _recognises(names: list[str], above: list[str]) -> bool:
    # BEAST 1 names itself in a comment. BEAST 2 has at most its model there.
    named = any("BEAST" in line or line.startswith("#model:") for line in above[:1])
    return names[0] in _STEPS and (named or bool(_DENSITIES & set(names)))


LOG = Dialect("beast", "a BEAST log", _recognises, {"step": _STEPS})
