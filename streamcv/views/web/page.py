"""The page as one self-contained HTML document."""

from importlib.resources import files
from string import Template
from typing import Any

from streamcv.extras import require
from streamcv.views.web.payload import as_json

_PLAIN, _ADJUSTED, _GOAL = "#7d838d", "#0b6bcb", "#b45309"


def document(saved: dict[str, Any] | None = None) -> str:
    """With `saved` data it is a report. Without, it asks the server that sent it."""
    require("bokeh", "web")
    from bokeh.embed import json_item
    from bokeh.resources import Resources

    assets = files(__package__)
    return Template((assets / "page.html").read_text("utf-8")).substitute(
        style=(assets / "page.css").read_text("utf-8"),
        script=(assets / "page.js").read_text("utf-8"),
        bokeh=Resources("inline", components=["bokeh"], log_level="warn").render_js(),
        plots=as_json({name: json_item(plot) for name, plot in _plots().items()}),
        saved=as_json(saved),
    )


def _plots() -> dict[str, Any]:
    """Empty plots. Users' names reach them only as data, which Bokeh never reads as markup."""
    from bokeh.models import (
        BasicTickFormatter,
        ColumnDataSource,
        HoverTool,
        NoOverlap,
        NumeralTickFormatter,
        PrintfTickFormatter,
    )
    from bokeh.plotting import figure

    def source(name: str, *columns: str) -> Any:
        return ColumnDataSource({column: [] for column in columns}, name=name)

    def plot(x_label: str, height: int = 240, **options: Any) -> Any:
        tools = "xpan,box_zoom,reset,save"
        made: Any = figure(
            height=height, sizing_mode="stretch_width", tools=tools, x_axis_label=x_label, **options
        )
        made.toolbar.logo, made.toolbar.autohide, made.toolbar.active_drag = None, True, None
        made.axis.axis_label_text_font_style, made.grid.grid_line_alpha = "normal", 0.5
        made.xaxis.formatter = NumeralTickFormatter(format="0.[0]a")
        if "y_axis_type" not in options:
            made.yaxis.formatter = BasicTickFormatter(power_limit_low=-5, power_limit_high=7)
        return made

    estimates, errors = plot("draws", 320), plot("draws", 320, x_axis_type="log", y_axis_type="log")
    # Bokeh's own log ticks crowd together when the range is under two decades.
    for axis in (errors.xaxis, errors.yaxis):
        axis.ticker = [step * 10.0**power for power in range(-60, 60) for step in (1, 3)]
        axis.major_label_policy = NoOverlap(min_distance=8)
    errors.yaxis.formatter = PrintfTickFormatter(format="%.0e")
    for name, colour in (("plain", _PLAIN), ("adjusted", _ADJUSTED)):
        estimates.varea(
            "n",
            "low",
            "high",
            source=source(f"{name}-band", "n", "low", "high"),
            color=colour,
            alpha=0.2,
        )
        for made, kind in ((estimates, "mean"), (errors, "error")):
            made.line("n", "y", source=source(f"{name}-{kind}", "n", "y"), color=colour, width=2)
    # The first bands are far wider than the last, so an unseen pair of points sets the range.
    estimates.y_range.renderers = [
        estimates.scatter("n", "y", source=source("bounds", "n", "y"), alpha=0)
    ]
    errors.line("n", "y", source=source("goal", "n", "y"), color=_GOAL, width=2, line_dash="dashed")
    errors.line(
        "n", "y", source=source("forecast", "n", "y"), color=_ADJUSTED, line_dash="dotted", width=2
    )

    theta, traces = plot("draws"), plot("draws in each chain")
    for made, name, width in ((theta, "theta", 2), (traces, "traces", 1)):
        data = source(name, "xs", "ys", "colour", "label")
        lines = made.multi_line(
            "xs", "ys", source=data, color="colour", line_width=width, alpha=0.45 * width
        )
        made.add_tools(HoverTool(renderers=[lines], tooltips=[(name.removesuffix("s"), "@label")]))
    theta.y_range.renderers = [
        theta.scatter("n", "y", source=source("theta-bounds", "n", "y"), alpha=0)
    ]
    return {"estimates": estimates, "errors": errors, "theta": theta, "traces": traces}
