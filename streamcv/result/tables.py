"""The cells and sentences that every view of an estimate shares."""

import numpy as np

from streamcv.result import digits
from streamcv.result.figures import ChainReport, Figures
from streamcv.result.quantiles import interval_levels
from streamcv.result.serious import serious
from streamcv.state import Array

Rows = list[list[str]]
"""A heading, then rows. The first cell of each is a name."""
_ANY_HINT = "To gain, the sampler must give g and pg, or z and gradient."


def printable(text: str) -> str:
    """Text from users or the wire, with escapes and other control characters made visible.

    >>> print(printable("θ\\x1b[2J"))
    θ\\x1b[2J
    """
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def worse_rhat(estimate: Figures) -> Array:
    return np.fmax(estimate.rhat, estimate.rank_rhat)


def worst_first(estimate: Figures) -> list[int]:
    """Targets that have not converged, then by error relative to sd. Constants come last."""
    with np.errstate(all="ignore"):
        relative = np.nan_to_num(estimate.mcse / estimate.sd, nan=-1)
    alarming = ~np.isfinite(estimate.mean) | (worse_rhat(estimate) > 1.01)
    return np.lexsort((-relative, ~alarming)).tolist()


def shown_targets(estimate: Figures, most: int) -> list[int]:
    count = len(estimate.names)
    return list(range(count)) if count <= most else worst_first(estimate)[:most]


def hidden_targets(estimate: Figures, which: list[int]) -> list[str]:
    hidden = len(estimate.names) - len(which)
    return [f"… and {hidden:,} more targets; the worst are shown"] if hidden else []


def target_rows(estimate: Figures, which: list[int]) -> Rows:
    rows = [["target", "adjusted", "± mcse", "plain", "± mcse", "gain", "ESS", "R-hat"]]
    for index, rhat in zip(which, worse_rhat(estimate)[which], strict=True):
        rows.append(
            [
                printable(estimate.names[index]),
                digits.to_error(estimate.mean[index], estimate.mcse[index]),
                digits.brief(estimate.mcse[index]),
                digits.to_error(estimate.plain[index], estimate.plain_mcse[index]),
                digits.brief(estimate.plain_mcse[index]),
                digits.gain(estimate.vrf[index]),
                digits.count(estimate.ess[index]),
                digits.UNKNOWN if np.isnan(rhat) else f"{rhat:.3f}" if rhat < 9.9 else ">9.9",
            ]
        )
    return rows


def posterior_rows(estimate: Figures, which: list[int], prob: float = 0.9) -> Rows:
    """The sd, the median and the central interval of mass `prob`, each to the digits it has."""
    levels = sorted([0.5, *interval_levels(prob)])
    columns = [(estimate.sd, estimate.sd_mcse), *map(estimate.quantile_table.at, levels)]
    rows = [["posterior", "sd", *(f"{100 * level:g}%" for level in levels), "bulk ESS", "tail ESS"]]
    for index in which:
        unknown = estimate.sd[index]
        cells = [
            digits.to_error(values[index], np.nan_to_num(errors[index], nan=unknown))
            for values, errors in columns
        ]
        cells += [digits.count(ess[index]) for ess in (estimate.ess_bulk, estimate.ess_tail)]
        rows.append([printable(estimate.names[index]), *cells])
    return rows


def theta_rows(estimate: Figures, which: list[int], most_controls: int) -> Rows:
    names = estimate.control_names
    more = ["…"] if len(names) > most_controls else []
    rows = [["theta", "method", *map(printable, names[:most_controls]), *more]]
    for index in which:
        values = [digits.brief(value, 4) for value in estimate.theta[:most_controls, index]]
        rows.append([printable(estimate.names[index]), estimate.method[index], *values, *more])
    return rows


def health(chain: ChainReport) -> str:
    faults = [f"{chain.lost:,} lost"] * bool(chain.lost)
    faults += [f"{chain.divergences:,} divergent"] * bool(chain.divergences)
    warming = chain.status == "running" and 0 < chain.warmup == chain.steps
    return ", ".join(["warm-up" if warming else chain.status, *faults])


def ailing_first(estimate: Figures) -> list[str]:
    def order(name: str) -> tuple[bool, bool, bool]:
        chain = estimate.chains[name]
        return (
            chain.status not in ("silent", "failed"),
            not (chain.lost or chain.divergences),
            chain.status == "done",
        )

    return sorted(estimate.chains, key=order)


def headline(estimate: Figures) -> str:
    chains = len(estimate.chains)
    line = f"{estimate.n:,} draws from {chains:,} chain{'s' * (chains != 1)}"
    return f"{line}, after discarding {discarded(estimate)}" if estimate.discarded else line


def discarded(estimate: Figures) -> str:
    share = estimate.discarded / max(estimate.n + estimate.discarded, 1)
    return f"{estimate.discarded:,} ({share:.{0 if share >= 0.01 or not share else 2}%})"


def what_was_gained(estimate: Figures) -> str:
    alerts = serious(estimate)
    doubted = {name for alert in alerts for name in alert.targets or estimate.names}
    trusted = np.array([name not in doubted for name in estimate.names], dtype=bool)
    known = estimate.vrf[np.isfinite(estimate.vrf) & trusted]
    if not estimate.n:
        return "Nothing to estimate yet."
    tried = "learned" in estimate.method or any(
        each.code == "no_gain" for each in estimate.warnings
    )
    tried |= any(each.code in ("bad_gradient", "pg_mismatch") for each in alerts)
    if not (estimate.control_names or tried):
        return f"Monitoring only: these are the plain values. {estimate.hint or _ANY_HINT}"
    if not len(known) and alerts and all(each.code != "short_run" for each in alerts):
        return f"No gain is claimed under the {alerts[0].code} warning."
    if not len(known):
        return "Too early to say what the controls gain."
    if (known == 1).all():
        return "No gain from the controls: these are the plain means."
    some = "Where there is no warning, " if (np.isfinite(estimate.vrf) & ~trusted).any() else ""
    claim = _claim(known, estimate.n)
    return f"{some}{claim}" if some else claim[0].upper() + claim[1:]


def _claim(gains: Array, n: int) -> str:
    if digits.is_exact(gains.min()):
        return "exact to rounding: the controls remove all of the variance."
    least, most = (digits.count(n * gain) for gain in (gains.min(), gains.max()))
    if gains.max() < 1.1 * gains.min():
        return f"as precise as {least} plain draws."
    if digits.is_exact(gains.max()):
        return f"as precise as {least} plain draws or more; some targets are exact."
    return f"as precise as {least} to {most} plain draws, depending on the target."
