"""The data that the page shows, as strict JSON."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from streamcv.inference import StopRule, labelled, seconds_to_goal
from streamcv.result import digits, listed, tables
from streamcv.state import Chain
from streamcv.views import Frame
from streamcv.views.web.history import KEYS, THETA_PATHS, Point

_LIVE_TRACE_POINTS = 12_000
_SAVED_TRACE_POINTS = 600_000
_FEWEST_TRACE_POINTS = 30


def as_json(value: Any) -> str:
    """Safe inside a <script> element too."""
    return json.dumps(value, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")


@dataclass(frozen=True)
class Payload:
    """Immutable, so that the server's threads read it with no lock."""

    frame: Frame
    chains: list[Chain]
    history: list[Point]
    rule: StopRule | None = None
    final: bool = False

    def live(self, target: int | None) -> dict[str, Any]:
        """The summary, and the plots of one target: by default the first in the table."""
        count = len(self.frame.estimate.names)
        chosen = target if target is not None and target < count else self._summary["first"]
        return self._summary | {
            "details": {chosen: self._detail(chosen, _LIVE_TRACE_POINTS)} if self.history else {}
        }

    def whole(self) -> dict[str, Any]:
        count = len(self.frame.estimate.names) if self.history else 0
        budget = min(_SAVED_TRACE_POINTS // max(count, 1), _LIVE_TRACE_POINTS)
        return self._summary | {
            "details": {index: self._detail(index, budget) for index in range(count)}
        }

    @cached_property
    def _summary(self) -> dict[str, Any]:
        estimate = self.frame.estimate
        order = (
            tables.worst_first(estimate)
            if len(estimate.names) > 12
            else list(range(len(estimate.names)))
        )
        heading, *cells = tables.target_rows(estimate, order)
        sort_by = ("mean", "mcse", "plain", "plain_mcse", "vrf", "ess")
        keys = np.column_stack(
            [*(getattr(estimate, key) for key in sort_by), tables.worse_rhat(estimate)]
        )
        targets = [
            {
                "index": index,
                "cells": [*row, estimate.method[index]],
                "keys": [row[0], *listed(keys[index]), estimate.method[index]],
            }
            for index, row in zip(order, cells, strict=True)
        ]
        return {
            "final": self.final,
            "headline": tables.headline(estimate),
            "gained": tables.what_was_gained(estimate),
            "outlook": tables.printable(self.frame.outlook),
            "warnings": [
                [alert.code, tables.printable(alert.message)] for alert in estimate.warnings
            ],
            "first": order[0] if order else 0,
            "targets": {"heading": [*heading, "method"], "rows": targets},
            "chains": {
                "heading": ["chain", "draws", "steps/s", "progress", "status"],
                "rows": self._chain_rows(),
            },
            "controls": [tables.printable(name) for name in estimate.control_names[:THETA_PATHS]],
            "control_count": len(estimate.control_names),
        }

    def _chain_rows(self) -> list[dict[str, Any]]:
        estimate, rows = self.frame.estimate, []
        for name in tables.ailing_first(estimate):
            chain = estimate.chains[name]
            share = chain.steps / chain.total if chain.total else None
            progress, health = (
                digits.UNKNOWN if share is None else f"{min(share, 1):.0%}",
                tables.health(chain),
            )
            rows.append(
                {
                    "cells": [
                        tables.printable(name),
                        f"{chain.n:,}",
                        digits.count(chain.rate),
                        progress,
                        health,
                    ],
                    "keys": [name, chain.n, chain.rate, share, health],
                    "ailing": chain.status in ("silent", "failed")
                    or bool(chain.lost or chain.divergences),
                }
            )
        return rows

    def _detail(self, index: int, trace_points: int) -> dict[str, Any]:
        paths = np.array([point.values[:, index] for point in self.history]).T
        detail: dict[str, Any] = dict(zip(KEYS, map(listed, paths), strict=False))
        return detail | {
            "n": [point.n for point in self.history],
            "theta": [listed(path) for path in paths[len(KEYS) :]],
            "traces": self._traces(index, trace_points),
            "goal": self._goal(index),
        }

    @cached_property
    def _goals(self) -> list[float | None] | None:
        return listed(self.rule.goals(self.frame.estimate)) if self.rule else None

    def _goal(self, index: int) -> dict[str, Any] | None:
        if not (self.rule and self._goals and self._goals[index]):
            return None
        seconds = seconds_to_goal(self.rule, self.frame.estimate, index)
        when = "" if seconds is None else f", about {digits.duration(seconds)} away"
        return {
            "mcse": self._goals[index],
            "text": f"goal {digits.brief(self._goals[index] or 0)}{when}",
        }

    @cached_property
    def _labelled(self) -> dict[str, Chain]:
        return labelled(self.chains)

    def _traces(self, index: int, budget: int) -> list[dict[str, Any]]:
        summaries = [
            (label, chain.summary)
            for label, chain in self._labelled.items()
            if chain.summary and chain.n
        ]
        summaries, traces = summaries[: max(budget // _FEWEST_TRACE_POINTS, 1)], []
        for label, summary in summaries:
            draws = summary.trace(index)
            stride = max(-(-len(draws) * len(summaries) // max(budget, 1)), 1)
            spacing = stride * summary.batch_length
            traces.append(
                {
                    "name": tables.printable(label),
                    "spacing": spacing,
                    "draws": listed(draws[stride - 1 :: stride]),
                }
            )
        return traces
