"""The text output of CosmoSIS: its header is the first comment, and its settings are the next.

Checked against CosmoSIS 3.9: output/text_output.py, and each sampler's `sampler_outputs`.
"""

import re

from streamcv.files.tables.dialect import Dialect
from streamcv.files.tables.first_rows import FirstRows
from streamcv.files.tables.weights import IMPORTANCE

_ENSEMBLES = ("emcee", "zeus", "kombine")
_CHAINS = (*_ENSEMBLES, "metropolis", "pymc")
_WEIGHTED = ("multinest", "polychord", "dynesty", "nautilus", "poco", "pmc", "importance", "abc")


def _setting(above: list[str], key: str) -> str:
    hits = (re.match(rf"#{key}=(\w+)", line) for line in above)
    return next((hit[1] for hit in hits if hit), "")


def _recognises(names: list[str], above: list[str]) -> bool:
    return bool(_setting(above, "sampler")) and any("--" in name for name in names)


def _check(first: FirstRows, above: list[str]) -> str | None:
    if (sampler := _setting(above, "sampler")) in _WEIGHTED:
        return f"it comes from CosmoSIS's {sampler} sampler, whose rows have weights. {IMPORTANCE}"
    if sampler and sampler not in _CHAINS:
        return f"it comes from CosmoSIS's {sampler} sampler, whose rows are not a chain's steps"
    return None


def _walkers(above: list[str]) -> int | None:
    walkers = _setting(above, "walkers") if _setting(above, "sampler") in _ENSEMBLES else ""
    return int(walkers) if walkers.isdecimal() else None


CHAIN = Dialect("cosmosis", "a CosmoSIS chain", _recognises, check=_check, walkers=_walkers)
