"""The .p files of MrBayes."""

from streamcv.files.tables.dialect import Dialect
from streamcv.state import Array


def _recognises(names: list[str], above: list[str]) -> bool:
    likelihood = any(name.lower() in ("lnl", "lnlike") for name in names[1:2])
    return names[0] == "Gen" and (likelihood or any(line.startswith("[ID:") for line in above))


def _check(names: list[str], rows: Array) -> str | None:
    if any("$" in name or name.startswith(("AvgStdDev", "Swap(")) for name in names):
        return "it is MrBayes's .mcmc file of acceptance rates. Give the .p files"
    return None


LOG = Dialect("mrbayes", "a MrBayes log", _recognises, {"step": ("Gen",)}, _check)
