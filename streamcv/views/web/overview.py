"""What the page shows of a whole estimate: its sentences, its two tables and the intervals."""

from typing import Any

import numpy as np

from streamcv.result import digits, listed, selection, tables
from streamcv.views import Frame
from streamcv.views.web.history import THETA_PATHS

# So many targets can be taken in at a glance, in the user's order. More are sorted worst first.
_MOST_IN_ORDER = 12


def overview(frame: Frame) -> dict[str, Any]:
    estimate, count = frame.estimate, len(frame.estimate.names)
    order = selection.worst_first(estimate) if count > _MOST_IN_ORDER else list(range(count))
    controls = estimate.control_names[:THETA_PATHS] if tables.shows_theta(estimate) else ()
    return {
        "headline": tables.headline(estimate),
        "gained": tables.what_was_gained(estimate),
        "outlook": tables.printable(frame.outlook),
        "warnings": [[alert.code, tables.message_of(alert)] for alert in estimate.warnings],
        "first": order[0] if order else 0,
        "mass": f"{100 * frame.prob:g}%",
        "targets": _targets(frame, order),
        "chains": _chains(frame),
        "discarded": {
            tables.printable(name): own.discarded for name, own in estimate.chains.items()
        },
        "controls": list(map(tables.printable, controls)),
        "control_count": len(estimate.control_names),
    }


def _targets(frame: Frame, order: list[int]) -> dict[str, Any]:
    """`keys` are what a column sorts by. They begin with the name, mean, sd and the interval."""
    estimate, rows = frame.estimate, []
    columns = tables.columns(estimate, order, frame.prob)
    values = np.column_stack([column.values for column in columns])
    adjusted = not tables.is_only_monitored(estimate)
    for place, index in enumerate(order):
        name, method = tables.shown_name(estimate.names[index]), [estimate.method[index]] * adjusted
        cells = [name, *(column.cells[place] for column in columns), *method]
        rows.append(
            {"index": index, "cells": cells, "keys": [name, *listed(values[place]), *method]}
        )
    heading = ["target", *(column.heading for column in columns), *["method"] * adjusted]
    return {"heading": heading, "rows": rows}


def _chains(frame: Frame) -> dict[str, Any]:
    rows = []
    for name in tables.ailing_first(frame.estimate):
        chain = frame.estimate.chains[name]
        share, health = chain.steps / chain.total if chain.total else None, tables.health(chain)
        progress = digits.UNKNOWN if share is None else f"{min(share, 1):.0%}"
        cells = [tables.printable(name), f"{chain.n:,}", digits.count(chain.rate), progress, health]
        ailing = chain.status in ("silent", "failed") or bool(chain.lost or chain.divergences)
        rows.append(
            {"cells": cells, "keys": [name, chain.n, chain.rate, share, health], "ailing": ailing}
        )
    return {"heading": ["chain", "draws", "steps/s", "progress", "status"], "rows": rows}
