"""The page as one self-contained HTML document."""

from importlib.resources import files
from string import Template
from typing import Any

from streamcv.extras import require
from streamcv.views.web.payload import as_json

_SCRIPTS = ("numbers.js", "plots.js", "tables.js", "page.js")


def document(saved: dict[str, Any] | None = None) -> str:
    """With `saved` data it is a report. Without, it asks the server that sent it."""
    require("bokeh", "web")
    from bokeh.embed import json_item
    from bokeh.resources import Resources

    from streamcv.views.web.plots import plots

    assets = files(__package__)
    return Template((assets / "page.html").read_text("utf-8")).substitute(
        style=(assets / "page.css").read_text("utf-8"),
        script="\n".join((assets / name).read_text("utf-8") for name in _SCRIPTS),
        bokeh=Resources("inline", components=["bokeh"], log_level="error").render_js(),
        plots=as_json({name: json_item(plot) for name, plot in plots().items()}),
        saved=as_json(saved),
    )
