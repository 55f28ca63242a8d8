"""The logs of phylogenetic samplers."""

import re

from streamcv.files.tables.dialect import Dialect
from streamcv.files.tables.first_rows import FirstRows
from streamcv.files.text.header import RowForm

_BEAST_STEPS = ("state", "Sample")


def _is_beast(names: list[str], above: list[str]) -> bool:
    # BEAST 1 names itself in a comment. BEAST 2 has at most its model there.
    named = any("BEAST" in line or line.startswith("#model:") for line in above[:1])
    return names[0] in _BEAST_STEPS and (named or bool({"posterior", "joint"} & set(names)))


def _is_mrbayes(names: list[str], above: list[str]) -> bool:
    likelihood = any(name.lower() in ("lnl", "lnlike") for name in names[1:2])
    return names[0] == "Gen" and (likelihood or any(line.startswith("[ID:") for line in above))


def _check_mrbayes(first: FirstRows, above: list[str]) -> str | None:
    if any("$" in name or name.startswith(("AvgStdDev", "Swap(")) for name in first.names):
        return "it is MrBayes's .mcmc file of acceptance rates. Give the .p files"
    return None


def _is_revbayes(names: list[str], above: list[str]) -> bool:
    return names[:2] in (["Iteration", "Posterior"], ["Iteration", "Replicate_ID"])


def _before_vectors(names: list[str]) -> RowForm:
    """RevBayes writes its header once, but under reversible jump a vector changes its length."""
    return RowForm(next((index for index, name in enumerate(names) if name.endswith("]")), 0))


def _is_bayestraits(names: list[str], above: list[str]) -> bool:
    return names[:2] == ["Iteration", "Lh"] or {"lh", "tree no"} <= set(map(str.lower, names))


def _check_bayestraits(first: FirstRows, above: list[str]) -> str | None:
    if "iteration" not in first.plain:
        return "it is a maximum likelihood analysis by BayesTraits, with a row for each tree"
    return None


def _before_likelihoods(names: list[str]) -> RowForm:
    """G-PhoCS ends each parameter with a tab, and starts each likelihood with another."""
    return RowForm(gap=next((i for i, name in enumerate(names) if name.lower() == "data-ld-ln"), 0))


def _is_phylobayes(names: list[str], above: list[str]) -> bool:
    plain = [name.lower() for name in names]
    counted = "iter" in plain or "cycle" in plain
    return counted and "loglik" in plain and ("time" in plain[1:3] or {"time", "topo"} <= {*plain})


DIALECTS = (
    Dialect("beast", "a BEAST log", _is_beast, {"step": _BEAST_STEPS}),
    Dialect("mrbayes", "a MrBayes log", _is_mrbayes, {"step": ("Gen",)}, _check_mrbayes),
    Dialect(
        "revbayes",
        "a RevBayes log",
        _is_revbayes,
        {"step": ("Iteration",), "chain": ("Replicate_ID",)},
        row_form=_before_vectors,
    ),
    Dialect(
        "bayestraits",
        "a BayesTraits log",
        _is_bayestraits,
        {"step": ("Iteration",)},
        _check_bayestraits,
        own=re.compile("tree_no|harmonic_mean|model_string"),
    ),
    # Its `time` is seconds, and its `topo` the share of those that went on moves of the tree.
    Dialect(
        "phylobayes",
        "a PhyloBayes trace",
        _is_phylobayes,
        {"step": ("iter", "cycle")},
        own=re.compile(r"time|topo( \(\d\))?"),
    ),
    Dialect(
        "gphocs",
        "a G-PhoCS trace",
        lambda names, above: {"sample", "data-ld-ln"} <= set(map(str.lower, names)),
        {"step": ("Sample",)},
        row_form=_before_likelihoods,
    ),
)
