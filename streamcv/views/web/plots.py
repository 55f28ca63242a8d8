"""Empty plots, which the page's script fills and gives its own way of writing numbers.

Users' names reach them only as data or as tick labels, which Bokeh never reads as markup.
"""

from typing import Any

from bokeh.models import (
    BasicTickFormatter,
    ColumnDataSource,
    FixedTicker,
    HoverTool,
    NoOverlap,
    Range1d,
    TapTool,
)
from bokeh.models.annotations.geometry import BoxAnnotation
from bokeh.plotting import figure

_PLAIN, _ADJUSTED, _GOAL = "#7d838d", "#0b6bcb", "#b45309"


def plots() -> dict[str, Any]:
    makers = _intervals, _traces, _densities, _estimates, _errors, _theta
    return {make.__name__.lstrip("_"): make() for make in makers}


def _source(name: str, *columns: str) -> Any:
    return ColumnDataSource({column: [] for column in columns}, name=name)


def _plot(x_label: str, x: str = "counts", y: str = "values", **options: Any) -> Any:
    """`x` and `y` name the script's way of writing each axis."""
    tools = "xpan,box_zoom,reset,save"
    made: Any = figure(
        height=260, sizing_mode="stretch_width", tools=tools, x_axis_label=x_label, **options
    )
    made.toolbar.logo, made.toolbar.autohide, made.toolbar.active_drag = None, True, None
    made.toolbar_inner = True
    made.axis.axis_label_text_font_style, made.grid.grid_line_alpha = "normal", 0.5
    for axis, kind in ((made.xaxis, x), (made.yaxis, y)):
        axis.formatter, axis.major_label_policy = (
            BasicTickFormatter(tags=[kind]),
            NoOverlap(min_distance=8),
        )
    return made


def _range_from(made: Any, name: str) -> None:
    """The start of a run can be far from the rest, so an unseen pair of points sets the range."""
    made.y_range.renderers = [made.scatter("n", "y", source=_source(name, "n", "y"), alpha=0)]


def _lanes(made: Any, name: str) -> None:
    """A row for each name, from the top down."""
    made.y_range, made.ygrid.visible = Range1d(start=0.5, end=-0.5, name=f"{name}-range"), False
    made.yaxis.ticker = FixedTicker(ticks=[], name=f"{name}-ticks")
    made.yaxis.major_label_policy = NoOverlap(min_distance=0)


def _lines(made: Any, name: str, width: float, alpha: float) -> None:
    data = _source(name, "xs", "ys", "colour", "label")
    lines = made.multi_line("xs", "ys", source=data, color="colour", line_width=width, alpha=alpha)
    made.add_tools(HoverTool(renderers=[lines], tooltips=[("", "@label")]))


def _intervals() -> Any:
    made = _plot("", x="values", y="targets")
    _lanes(made, "targets")
    data = _source("intervals", "y", "low", "high", "mean", "colour", "alpha", "size", "label")
    look = {"source": data, "color": "colour"}
    drawn = [
        made.segment("low", "y", "high", "y", line_width=2, alpha="alpha", **look),
        made.scatter("mean", "y", size="size", **look),
    ]
    for each in drawn:
        each.nonselection_glyph = None
    made.add_tools(
        HoverTool(renderers=drawn[1:], tooltips=[("", "@label")]), TapTool(renderers=drawn)
    )
    return made


def _traces() -> Any:
    made = _plot("draws in each chain")
    _lines(made, "traces", 1, 0.45)
    _range_from(made, "traces-bounds")
    made.add_layout(
        BoxAnnotation(
            left=0, right=0, fill_color=_PLAIN, fill_alpha=0.25, line_alpha=0, name="burn-in"
        )
    )
    return made


def _densities() -> Any:
    made = _plot("value", x="values")
    made.yaxis.visible = made.ygrid.visible = False
    made.y_range.start = 0
    _lines(made, "densities", 1.5, 0.8)
    made.add_layout(
        BoxAnnotation(
            left=0, right=0, fill_color=_ADJUSTED, fill_alpha=0.08, line_alpha=0, name="interval"
        )
    )
    return made


def _estimates() -> Any:
    made = _plot("draws")
    for name, colour in (("plain", _PLAIN), ("adjusted", _ADJUSTED)):
        band = _source(f"{name}-band", "n", "low", "high")
        made.varea("n", "low", "high", source=band, color=colour, alpha=0.2)
        made.line("n", "y", source=_source(f"{name}-mean", "n", "y"), color=colour, width=2)
    _range_from(made, "bounds")
    return made


def _errors() -> Any:
    made = _plot("draws", y="errors", x_axis_type="log", y_axis_type="log")
    # Bokeh's own log ticks crowd together when the range is under two decades.
    made.axis.ticker = [step * 10.0**power for power in range(-60, 60) for step in (1, 3)]
    for name, colour, dash in (
        ("plain-error", _PLAIN, "solid"),
        ("adjusted-error", _ADJUSTED, "solid"),
        ("goal", _GOAL, "dashed"),
        ("forecast", _ADJUSTED, "dotted"),
    ):
        made.line("n", "y", source=_source(name, "n", "y"), color=colour, width=2, line_dash=dash)
    return made


def _theta() -> Any:
    made = _plot("draws", y="controls")
    _lanes(made, "controls")
    _lines(made, "theta", 2, 0.9)
    return made
