"""An estimate as a table for other programs: pandas and CSV."""

import csv
import math
from typing import Any, TextIO

from streamcv.extras import require
from streamcv.result import intervals
from streamcv.result.figures import Figures
from streamcv.result.statistics import STATISTICS, columns_of
from streamcv.result.tables import printable

# The posterior comes first, and then how far to trust it. The rest follow in the table's order.
_FIRST_COLUMNS = """mean sd q5 q50 q95 mcse_mean mean_ci_low mean_ci_high plain_mean plain_mcse_mean
vrf ess_mean r_hat"""
_DECLARED = {column: name for name in STATISTICS for column in columns_of(name)}
COLUMNS = {column: _DECLARED[column] for column in _FIRST_COLUMNS.split()} | _DECLARED
"""Column name, as ArviZ has it where it has one, and the attribute that fills it."""


def _columns(estimate: Figures) -> dict[str, list[Any]]:
    about = [(alert.code, set(alert.targets)) for alert in estimate.warnings]
    codes = [
        " ".join(dict.fromkeys(code for code, names in about if not names or name in names))
        for name in estimate.names
    ]
    numbers = {column: getattr(estimate, key).tolist() for column, key in COLUMNS.items()}
    if prob := estimate.ci_prob:
        # As ArviZ names them, and beside the posterior's other figures.
        ends = intervals.ends(estimate.quantile_table, prob, estimate.ci_kind)
        name = f"{estimate.ci_kind}{100 * prob:g}"
        own = {f"{name}_lb": ends[0][0].tolist(), f"{name}_ub": ends[1][0].tolist()}
        numbers = {"mean": numbers["mean"], "sd": numbers["sd"]} | own | numbers
    return numbers | {"method": list(estimate.method), "warnings": codes}


def data_frame(estimate: Figures) -> Any:
    return require("pandas", "arviz").DataFrame(_columns(estimate), index=list(estimate.names))


def write_csv(estimate: Figures, file: TextIO) -> None:
    columns, writer = _columns(estimate), csv.writer(file)
    writer.writerow(["target", *columns])
    for name, *cells in zip(estimate.names, *columns.values(), strict=True):
        known = ["" if isinstance(cell, float) and math.isnan(cell) else cell for cell in cells]
        writer.writerow([_inert(name), *known])


def _inert(name: str) -> str:
    """A spreadsheet runs a cell that begins like a formula, unless an apostrophe comes first.

    It may also split cells at a semicolon, so what follows one counts as a beginning too.
    """
    parts = printable(name).split(";")
    return ";".join(
        f"'{part}" if part.lstrip(' "').startswith(tuple("=+-@")) else part for part in parts
    )
