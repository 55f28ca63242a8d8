"""Tables with a column for each chain and variable, as R writes a list or an array of chains."""

import re
from collections import Counter

from streamcv.alerts import Message, about_files
from streamcv.files.tables import counters
from streamcv.files.tables.dialect import Dialect, Views

_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        # posterior's draws_array: X2.b.1.
        r"X?(?P<chain>\d+)\.(?P<name>\D.*)",
        # NIMBLE and rstan: chain1.mu, chain:1.mu, and chain1 for a single variable.
        r"(samples\.)?chain[ ._:]?(?P<chain>\d+)([ ._:]+(?P<name>.+))?",
        # mu.chain1, mu_chain_1, mu[chain 1]
        r"(?P<name>.+?)[ ._:\[(]+chain[ ._:]?(?P<chain>\d+)[\]).]?",
    )
]
_ROW_NAMES = ("", "...1", "X", "Unnamed: 0")


def _parsed(names: list[str]) -> list[tuple[str, str] | None]:
    """Each column's chain and variable, in the form that most columns have."""
    hits = max(([form.fullmatch(name) for name in names] for form in _FORMS), key=_count)
    if 2 * _count(hits) > sum(not _is_shared(name) for name in names):
        return [hit and (hit["chain"], hit["name"] or "x") for hit in hits]
    return _bound_together(names)


def _count(hits: list[re.Match[str] | None]) -> int:
    return len(hits) - hits.count(None)


def _bound_together(names: list[str]) -> list[tuple[str, str] | None]:
    """cbind repeats all the names for each chain, and data.frame and pandas then add .1, .2."""
    skipped = names[0] in _ROW_NAMES
    own = names[skipped:]
    again = (i for i, name in enumerate(own) if i and name in (own[0], f"{own[0]}.1"))
    if (width := next(again, 0)) < 2 or len(own) % width:
        return [None] * len(names)
    places = [divmod(index, width) for index in range(len(own))]
    pairs = zip(own, places, strict=True)
    if all(name in (own[column], f"{own[column]}.{chain}") for name, (chain, column) in pairs):
        return [None] * skipped + [(str(chain + 1), own[column]) for chain, column in places]
    return [None] * len(names)


def _is_shared(name: str) -> bool:
    return name in _ROW_NAMES or counters.rank(name) is not None


def _by_chain(names: list[str]) -> dict[str, dict[str, int]]:
    """The column of each variable, by chain. It is empty if the names are not of this form."""
    chains: dict[str, dict[str, int]] = {}
    parsed = _parsed(names)
    for index, own in enumerate(parsed):
        if own:
            chains.setdefault(own[0], {})[own[1]] = index
    if max(Counter(filter(None, parsed)).values(), default=0) != 1:
        return {}
    common = set.intersection(*map(set, chains.values()))
    used = sum(map(_is_shared, names)) + len(common) * len(chains)
    numbers = sorted(int(chain[:9]) for chain in chains)
    is_whole = used == len(names) and numbers == list(range(numbers[0], numbers[0] + len(chains)))
    # The word itself leaves no doubt, whatever else the table holds.
    is_named = all(
        "chain" in names[index].lower() for own in chains.values() for index in own.values()
    )
    if not ((is_whole and numbers[0] <= 1) or (is_named and common and len(chains) > 1)):
        return {}
    return {chain: {k: v for k, v in own.items() if k in common} for chain, own in chains.items()}


def near_miss(names: list[str]) -> Message | None:
    chains = [hit["chain"] for name in names for form in _FORMS if (hit := form.fullmatch(name))]
    if 2 * len(chains) > len(names) and {"1", "2"} <= set(chains) and not _by_chain(names):
        return about_files.nearly_draws_array
    return None


def _unstack(names: list[str]) -> Views:
    if not (chains := _by_chain(names)):
        raise ValueError("its columns are not named by chain and variable, as in X1.mu")
    variables = list(next(iter(chains.values())))
    shared = [index for index, name in enumerate(names) if _is_shared(name)]
    views = {chain: shared + [own[name] for name in variables] for chain, own in chains.items()}
    heads = ["...1" if names[index] == "X" else names[index] for index in shared]
    return heads + list(map(_with_brackets, variables)), views


def _with_brackets(name: str) -> str:
    """R has made the brackets, commas and spaces into dots.

    >>> _with_brackets("S.1.2."), _with_brackets("S.1..2."), _with_brackets("sigma.1")
    ('S[1,2]', 'S[1,2]', 'sigma.1')
    """
    hit = re.fullmatch(r"(.*?[^.\d]\d*)((?:\.{1,2}\d+)+)\.", name)
    return f"{hit[1]}[{','.join(filter(None, hit[2].split('.')))}]" if hit else name


EXPORT = Dialect(
    "draws_array",
    "a table with its chains side by side",
    lambda names, above: bool(_by_chain(names)),
    unstack=_unstack,
    is_log=False,
)
