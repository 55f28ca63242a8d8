"""Numbers as R, Julia and spreadsheets write them."""

import math
import re
from collections.abc import Iterable

WORDS = dict.fromkeys(
    ["", "na", "n/a", "#n/a", "missing", "null", "nan", "-nan", "+nan"], math.nan
) | {
    "true": 1.0,
    "false": 0.0,
}
_NUMBER = re.compile(r"[+-]?(([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[+-]?[0-9]+)?|inf|infinity)")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
"""A thousand and something, or a fraction with three places."""


def _plain(cell: str) -> str:
    return cell.strip().lower().replace("−", "-")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_plain(cell))) or _plain(cell) in ("true", "false")


def is_missing(cell: str) -> bool:
    return math.isnan(WORDS.get(_plain(cell), 0))


def is_ambiguous(cell: str) -> bool:
    return bool(_GROUPED.fullmatch(_plain(cell)))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first number that can be read only one way."""
    for cell in cells:
        if ("." in cell or "," in cell) and is_number(cell) and not is_ambiguous(cell):
            return "." if "." in cell else ","
    return None


def value(cell: str, mark: str) -> float:
    """Raises ValueError with the reason, as the end of a sentence about the cell."""
    text = _plain(cell)
    if text in WORDS:
        return WORDS[text]
    if not _NUMBER.fullmatch(text):
        raise ValueError(
            "is not a number; write plain digits, with no units or thousands separators"
        )
    if ("," if mark == "." else ".") in text:
        raise ValueError(f"does not use the decimal mark {mark!r} of the other numbers")
    return float(text.replace(",", "."))
