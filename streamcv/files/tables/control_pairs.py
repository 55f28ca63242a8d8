"""The columns G_name and PG_name, which make a control."""

import re

_CONTROL = re.compile(r"(p?g)([_ ])(.+)", re.IGNORECASE)


def control_pairs(names: list[str], *, strict: bool) -> dict[str, tuple[int, int]]:
    """The columns of G and PG, by control. Letter case counts only where it has to.

    If `strict`, half of a pair is a fault, which raises ValueError.
    """
    found = [(index, hit) for index, name in enumerate(names) if (hit := _CONTROL.fullmatch(name))]
    exact = len({hit[0].lower() for _, hit in found}) < len(found)
    sides: dict[tuple[str, str], dict[str, int]] = {}
    for index, hit in found:
        side = sides.setdefault((hit[2], hit[3] if exact else hit[3].lower()), {})
        if (other := side.setdefault(hit[1].upper(), index)) != index:
            raise ValueError(f"{names[other]!r} and {hit[0]!r} are the same column of a control")
    for (joint, _), side in sides.items():
        if len(side) == 1 and strict and joint == "_":
            ((kind, index),) = side.items()
            partner = f"{'PG' if kind == 'G' else 'G'}_{names[index].partition('_')[2]}"
            raise ValueError(
                f"{names[index]!r} has no column {partner!r}. Add it or, if this is no control, "
                "name the targets with --select"
            )
    pairs = [(side["G"], side["PG"]) for side in sides.values() if len(side) == 2]
    return {names[g][2:]: (g, pg) for g, pg in pairs}
