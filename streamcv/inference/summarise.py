"""From chains to an `Estimate`."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamcv.inference import alerts, convergence
from streamcv.inference.adjustment import adjust
from streamcv.inference.coefficients import gamma_matrix
from streamcv.inference.draws import Draws
from streamcv.inference.options import Options
from streamcv.result import PER_TARGET, Alert, ChainReport, Estimate
from streamcv.state import Chain, Layout, Window, common_layout, unique_labels


class Liveness(NamedTuple):
    """What a monitor knows of a running chain beyond its state."""

    silent: bool = False
    rate: float | None = None


def labelled(chains: Iterable[Chain]) -> dict[str, Chain]:
    """Chains in natural order of name, so that results do not depend on who arrived first."""

    def order(chain: Chain) -> tuple[list[Any], float, str]:
        parts = re.split(r"(\d{1,18})", chain.name)
        natural = [int(part) if index % 2 else part for index, part in enumerate(parts)]
        return natural, chain.started, chain.run

    ordered = sorted(chains, key=order)
    return dict(zip(unique_labels(chain.name for chain in ordered), ordered, strict=True))


def kept_windows(
    chains: dict[str, Chain], options: Options, share: float = 1.0
) -> dict[str, Window]:
    """What is left of each chain after burn-in, for the chains that have anything left."""
    windows = {}
    for label, chain in chains.items():
        if chain.summary:
            burn = options.burn_in - chain.burned - chain.lost
            skip = max(math.ceil(options.discard * chain.n), burn)
            windows[label] = chain.summary.window(skip, share)
    return {label: window for label, window in windows.items() if window.n}


def summarise(
    chains: Iterable[Chain],
    options: Options,
    *,
    notices: Sequence[Alert] = (),
    liveness: Callable[[Chain], Liveness] = lambda chain: Liveness(),
    share: float = 1.0,
) -> Estimate:
    """Estimate from the first `share` of each chain."""
    by_label = labelled(chains)
    layout = common_layout(by_label.values()) or Layout(())
    windows = kept_windows(by_label, options, share)
    if windows:
        with np.errstate(all="ignore"):
            draws = Draws.of(layout, list(windows.values()))
            values, found = _inferred(draws, {label: by_label[label] for label in windows}, options)
    else:
        values, found = _unknown(layout), [Alert("short_run", "There are no draws yet.")]
    reports = {
        label: _report(chain, windows.get(label), liveness(chain))
        for label, chain in by_label.items()
    }
    return Estimate(
        n=sum(report.n for report in reports.values()),
        discarded=sum(report.discarded for report in reports.values()),
        names=layout.targets,
        control_names=layout.controls,
        chains=reports,
        warnings=(*found, *alerts.about_chains(by_label), *notices),
        **values,
    )


def _report(chain: Chain, window: Window | None, live: Liveness) -> ChainReport:
    n = window.n if window else 0
    return ChainReport(
        n=n,
        steps=chain.steps,
        warmup=chain.warmup,
        discarded=chain.burned + chain.n - n,
        lost=chain.lost,
        divergences=chain.divergences,
        total=chain.total,
        status="done" if chain.done else "silent" if live.silent else "running",
        rate=None if chain.done else live.rate,
    )


def _unknown(layout: Layout) -> dict[str, Any]:
    m, k = layout.m, layout.k
    shapes = dict.fromkeys(PER_TARGET, (m,)) | {"theta": (k, m), "gamma": (k, k), "K": (k, k)}
    return {key: np.full(shape, np.nan) for key, shape in shapes.items()} | {
        "method": ("plain",) * m
    }


def _inferred(
    draws: Draws, chains: dict[str, Chain], options: Options
) -> tuple[dict[str, Any], list[Alert]]:
    layout, total = draws.layout, draws.total
    reversible = all(chain.reversible for chain in chains.values())
    thinned = any(chain.thinned for chain in chains.values())
    lagged = layout.lagged and not thinned
    result = adjust(draws, options.method, reversible=reversible, thinned=thinned)
    plain, adjusted, rhat = result.plain, result.adjusted, convergence.split_rhat(draws)
    finite = draws.finite[total.f]
    moving = finite & (total.squares[total.f] > 0)

    levels = {"mean": adjusted.mean, "plain": plain.mean, "theta": result.theta}
    levels["sd"] = np.sqrt(draws.variance[total.f])
    levels["q5"], levels["q50"], levels["q95"] = convergence.quantiles(draws)
    errors = {"mcse": adjusted.error, "plain_mcse": plain.error, "ess": result.ess, "rhat": rhat}
    errors["vrf"] = (plain.error / adjusted.error) ** 2
    errors["ci_low"], errors["ci_high"] = adjusted.interval(result.ess)
    errors["plain_ci_low"], errors["plain_ci_high"] = plain.interval(result.ess)

    values = _unknown(layout)
    values |= {key: np.where(finite, value, np.nan) for key, value in levels.items()}
    values |= {key: np.where(moving, value, np.nan) for key, value in errors.items()}
    values["method"] = tuple(result.methods.tolist())
    values["gamma"] = gamma_matrix(
        total.w_cross[:, total.u] / draws.n, total.mean[total.w], total.mean[total.u]
    )
    if lagged:
        values["K"] = total.d_outer / total.pairs
    found = [
        *alerts.about_values(draws, chains),
        *alerts.about_convergence(draws, result, rhat, moving),
        *alerts.about_controls(draws, result, options.method, lagged, moving),
    ]
    return values, found
