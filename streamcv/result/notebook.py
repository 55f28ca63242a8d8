"""An estimate as HTML for a notebook."""

from html import escape

from streamcv.result import selection, tables
from streamcv.result.figures import Figures
from streamcv.result.text import MOST_WITH_THETA

# Beyond so many, long arrays are shortened, to keep a cell's output short. A convention.
_MOST_TARGETS = 60


def _row(cells: list[str], tag: str) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"


def _table(rows: tables.Rows) -> str:
    body = "".join(_row(row, "td") for row in rows[1:])
    return f"<table><thead>{_row(rows[0], 'th')}</thead><tbody>{body}</tbody></table>"


def html(estimate: Figures) -> str:
    which = selection.shown_targets(estimate, _MOST_TARGETS)
    notes = [*tables.what_is_hidden(estimate, which), *tables.how_to_see_more(estimate, which)]
    notes += [tables.key(estimate, which)] * bool(estimate.n)
    notes += [f"⚠ {alert.code}: {tables.message_of(alert)}" for alert in estimate.warnings]
    notes.append(tables.what_was_gained(estimate))
    few = len(which) <= MOST_WITH_THETA and tables.shows_theta(estimate)
    controls = len(estimate.control_names) * few
    # The classes keep MathJax from reading a name with dollar signs as a formula.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{tables.headline(estimate)}</b></p>'
        f"{_table(tables.target_rows(estimate, which))}"
        f"{_table(tables.theta_rows(estimate, which, controls)) if controls else ''}"
        f"{''.join(f'<p>{escape(tables.printable(note))}</p>' for note in notes)}</div>"
    )
