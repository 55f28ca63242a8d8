"""An estimate as matplotlib figures, in the user's own style and at a paper's width."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from streamcv.extras import require
from streamcv.names import as_patterns, listing, selected
from streamcv.result import digits, intervals, selection, tables, text
from streamcv.result.figures import DEFAULT_PROB, Figures
from streamcv.result.serious import serious
from streamcv.state import Array

# All are conventions. The width of a page's text, in inches.
_WIDTH = 6.5
# The targets shown unless some are chosen, and the most panels that are drawn even then.
_ROWS, _PANELS, _MOST_PANELS, _MOST_ROWS = 40, 12, 120, 400
_NAMED_POINTS = 4
# Okabe and Ito's colours, which are told apart under any colour blindness.
_BLUE, _RED, _GREY = "#0072B2", "#D55E00", "#666666"
_OF_CHAINS = (_BLUE, "#E69F00", "#009E73", "#CC79A7", "#56B4E9", _RED, "#000000", "#F0E442")
# The quantiles that stand for a density, and the bins in which they are counted.
_QUANTILES, _BINS = 20_000, 256


def figure(estimate: Figures, kind: str, select: str | Sequence[str]) -> Any:
    if kind not in _KINDS:
        raise ValueError(f"kind must be one of {', '.join(_KINDS)}, not {kind!r}")
    if not estimate.n:
        raise ValueError("there are no draws to plot")
    draw, usual, most = _KINDS[kind]
    which = selection.shown_targets(estimate, usual or len(estimate.names))
    which = selected(estimate.names, as_patterns(select)) if len(select) else which
    if most and len(which) > most:
        raise ValueError(f"select has {len(which)} targets, and a {kind} plot has room for {most}")
    if kind == "trace" and not estimate.traces:
        raise ValueError("this estimate was saved without its trace")
    pyplot = require("matplotlib.pyplot", "plots")
    with pyplot.rc_context({"axes.spines.top": False, "axes.spines.right": False}):
        draw(made := pyplot.figure(layout="constrained"), estimate, which)
    if notes := _notes(estimate, which, shortened=not len(select)):
        made.supxlabel(_literal("\n".join(notes)), x=0.01, ha="left", size="small", color=_GREY)
    if "inline" in pyplot.get_backend():
        # A notebook would show it twice: at the cell's end, and as the cell's value.
        pyplot.close(made)
    return made


def _forest(made: Any, estimate: Figures, which: list[int]) -> None:
    """A panel for each stretch of rows of like size, or a small one would be a dot."""
    prob, table = estimate.ci_prob or DEFAULT_PROB, estimate.quantile_table
    inner = 0.5 if prob > 0.5 else prob / 2
    wide, narrow = (
        np.array([end for end, _ in intervals.ends(table, mass, estimate.ci_kind)])
        for mass in (prob, inner)
    )
    groups = _of_like_size(which, wide)
    made.set_size_inches(_WIDTH, 0.9 + 0.2 * len(which) + 0.35 * len(groups))
    ratios, colours = [len(group) + 0.4 for group in groups], _colours(estimate)
    panels = made.subplots(len(groups), squeeze=False, height_ratios=ratios)[:, 0]
    for panel, group in zip(panels, groups, strict=True):
        rows = np.arange(len(group))
        panel.hlines(rows, *wide[:, group], colours[group], linewidth=1.1)
        panel.hlines(rows, *narrow[:, group], colours[group], linewidth=3.2)
        panel.scatter(estimate.mean[group], rows, 16, "white", edgecolors=colours[group], zorder=3)
        panel.set_yticks(rows, [_name(estimate, index) for index in group])
        panel.set_ylim(len(group) - 0.3, -0.7)
        panel.tick_params(axis="y", length=0)
        panel.spines["left"].set_visible(False)
        panel.grid(axis="x", linewidth=0.4, alpha=0.5)
    panels[-1].set_xlabel(f"mean, with {100 * inner:.0f}% and {_interval_name(estimate)}s")


def _of_like_size(which: list[int], ends: Array) -> list[list[int]]:
    groups: list[list[int]] = []
    for index in which:
        joined = ends[:, [*(groups[-1] if groups else ()), index]]
        widths = (joined[1] - joined[0])[joined[1] > joined[0]]
        too_small = len(widths) and widths.min() < (np.nanmax(joined) - np.nanmin(joined)) / 30
        if not groups or (too_small and len(groups) < 6):
            groups.append([])
        groups[-1].append(index)
    return groups


def _density(made: Any, estimate: Figures, which: list[int]) -> None:
    from scipy.ndimage import gaussian_filter1d

    prob, table = estimate.ci_prob or DEFAULT_PROB, estimate.quantile_table
    (low, _), (high, _) = intervals.ends(table, prob, estimate.ci_kind)
    for panel, index in _panels(made, estimate, which, columns=3, height=1.45):
        colour, points = (
            _colours(estimate)[index],
            intervals.evenly_spaced(table, index, _QUANTILES),
        )
        panel.set_yticks([])
        panel.spines["left"].set_visible(False)
        if not np.isfinite(points).all():
            panel.text(0.5, 0.5, "not finite", ha="center", transform=panel.transAxes)
            continue
        if table.discrete[index] or points[0] == points[-1]:
            values = np.unique(table.values[index])
            nearest = np.searchsorted((values[1:] + values[:-1]) / 2, points)
            panel.vlines(
                values, 0, np.bincount(nearest, minlength=len(values)), colour, linewidth=3
            )
        else:
            # A heavy tail would leave no room for the rest.
            first, lower, upper, last = np.quantile(points, [0.001, 0.25, 0.75, 0.999])
            reach = 5 * ((upper - lower) or last - first)
            span = max(first, lower - reach), min(last, upper + reach)
            counts, edges = np.histogram(points, _BINS, span)
            # Silverman's rule, for as many independent draws as would give the median's error.
            worth = np.fmax(np.pi / 2 * (estimate.sd[index] / estimate.q50_mcse[index]) ** 2, 100)
            width = 0.9 * min(estimate.sd[index], reach / 5 / 1.34) * worth**-0.2
            heights = gaussian_filter1d(1.0 * counts, max(width / (edges[1] - edges[0]), 1))
            middles = (edges[1:] + edges[:-1]) / 2
            panel.plot(middles, heights, color=colour, linewidth=1.3)
            inside = (low[index] <= middles) & (middles <= high[index])
            panel.fill_between(middles, heights, where=inside, color=colour, alpha=0.2, linewidth=0)
        panel.axvline(estimate.mean[index], color=colour, linewidth=0.8, linestyle="--")
        panel.set_ylim(bottom=0)
        panel.locator_params(axis="x", nbins=4)
    made.suptitle(f"Posterior, with its mean and {_interval_name(estimate)}", size="medium")


def _trace(made: Any, estimate: Figures, which: list[int]) -> None:
    for panel, index in _panels(made, estimate, which, columns=1 + (len(which) > 4), height=1.2):
        for (label, steps, values), colour in zip(estimate.traces, _OF_CHAINS, strict=False):
            own = _literal(f"chain {text.shortened(tables.printable(label), 16)}")
            panel.plot(steps, values[:, index], color=colour, linewidth=0.5, alpha=0.7, label=own)
        panel.axhline(estimate.mean[index], color="black", linewidth=0.8, linestyle="--")
        panel.margins(x=0)
        if panel.get_subplotspec().is_last_row():
            panel.set_xlabel("draw")
    if len(estimate.traces) > 1:
        lines, labels = made.axes[0].get_legend_handles_labels()
        legend = made.legend(lines, labels, loc="outside upper center", ncols=4, frameon=False)
        for line in legend.get_lines():
            line.set(linewidth=2, alpha=1)


def _gain(made: Any, estimate: Figures, which: list[int]) -> None:
    made.set_size_inches(0.75 * _WIDTH, 0.68 * _WIDTH)
    panel = made.subplots()
    known = [index for index in which if estimate.sd[index] > 0 and estimate.mcse[index] > 0]
    if not known:
        raise ValueError("no target has an error yet")
    plain, adjusted = np.array([estimate.plain_mcse, estimate.mcse])[:, known] / estimate.sd[known]
    panel.scatter(plain, adjusted, 18, _colours(estimate)[known], alpha=0.7, linewidth=0, zorder=3)
    edges = np.array([plain.min() / 1.6, plain.max() * 1.9])
    lowest = min(adjusted.min() / 2, edges[0] / 2)
    panel.set(xscale="log", yscale="log", xlim=edges, ylim=(lowest, max(edges[1], adjusted.max())))
    powers = np.arange(math.ceil(2 * math.log10(edges[1] / lowest)))
    for gain in 10.0 ** powers[:: len(powers) // 7 + 1]:
        panel.plot(edges, edges / gain**0.5, color=_GREY, linewidth=0.5)
        words = "no gain" if gain == 1 else f"{digits.count(gain)}×"
        end = edges[1], edges[1] / gain**0.5
        panel.annotate(words, end, (3, -3), textcoords="offset points", size="small", color=_GREY)
    placed: list[Array] = []
    for place in np.argsort(-adjusted)[: 4 * _NAMED_POINTS]:
        # As a share of each axis, so that two names never overlap.
        point = np.log([plain[place], adjusted[place]]) / np.log(
            [edges[1] / edges[0], edges[1] / lowest]
        )
        if len(placed) < _NAMED_POINTS and all(
            (abs(point - p) > (0.3, 0.04)).any() for p in placed
        ):
            name, own = _name(estimate, known[place]), (plain[place], adjusted[place])
            side = "left" if own[0] ** 2 < edges.prod() else "right"
            panel.annotate(name, own, (0, 5), textcoords="offset points", size="small", ha=side)
            placed.append(point)
    ticker = require("matplotlib.ticker", "plots")
    for axis in (panel.xaxis, panel.yaxis):
        low, high = axis.get_view_interval()
        steps = np.outer(10.0 ** np.arange(-20, 2), (1, 2, 5) if high < 300 * low else [1]).ravel()
        axis.set_ticks(steps[(low <= steps) & (steps <= high)])
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())
    panel.set_xlabel("plain error of the mean, in posterior sds")
    panel.set_ylabel("adjusted error of the mean, in posterior sds")


def _panels(
    made: Any, estimate: Figures, which: list[int], columns: int, height: float
) -> list[tuple[Any, int]]:
    columns = min(columns, len(which))
    rows = -(-len(which) // columns)
    made.set_size_inches(_WIDTH, 0.7 + height * rows if rows > 1 else 1.3 + height)
    panels = [made.add_subplot(rows, columns, place + 1) for place in range(len(which))]
    warned = _warned(estimate)
    for panel, index in zip(panels, which, strict=True):
        panel.set_title(
            _name(estimate, index), size="medium", **({"color": _RED} if warned[index] else {})
        )
        panel.tick_params(labelsize="small")
    return list(zip(panels, which, strict=True))


def _warned(estimate: Figures) -> Array:
    names = {name for alert in serious(estimate) for name in alert.targets or estimate.names}
    return np.array([name in names for name in estimate.names])


def _colours(estimate: Figures) -> Array:
    return np.where(_warned(estimate), _RED, _BLUE)


def _notes(estimate: Figures, which: list[int], *, shortened: bool) -> list[str]:
    """A figure travels without its table, so it carries the warnings itself."""
    names = {estimate.names[index] for index in which}
    codes = [a.code for a in serious(estimate) if not a.targets or names.intersection(a.targets)]
    notes = [f"Red: not to be trusted ({listing(list(dict.fromkeys(codes)))})."] * bool(codes)
    if shortened and len(which) < len(estimate.names):
        notes.append(
            f"{len(which)} of {len(estimate.names):,} targets; choose others with select=."
        )
    return notes


def _interval_name(estimate: Figures) -> str:
    kind = "highest-density" if estimate.ci_kind == "hdi" else "credible"
    return f"{100 * (estimate.ci_prob or DEFAULT_PROB):g}% {kind} interval"


def _name(estimate: Figures, index: int) -> str:
    return _literal(tables.shown_name(estimate.names[index]))


def _literal(words: str) -> str:
    """matplotlib reads what is between dollar signs as a formula."""
    return words.replace("$", r"\$")


_KINDS: dict[str, tuple[Callable[[Any, Figures, list[int]], None], int | None, int | None]] = {
    "forest": (_forest, _ROWS, _MOST_ROWS),
    "density": (_density, _PANELS, _MOST_PANELS),
    "trace": (_trace, 8, _MOST_PANELS),
    "gain": (_gain, None, None),
}
