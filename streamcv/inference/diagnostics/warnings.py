"""Which warnings the findings call for. Their words are in `streamcv.alerts`."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from streamcv.alerts import Alert, Message, about_chains, about_controls, about_draws
from streamcv.inference.calibration import (
    ESS_PER_WALKER,
    FEWEST_KURTOSIS_DOF,
    INFINITE_VARIANCE,
    SHORT_ESS,
)
from streamcv.inference.records import Findings
from streamcv.names import bracketed, listing
from streamcv.result import MAX_RHAT
from streamcv.state import Array, Chain, controlled, rounding

_MATRIX_ENTRY = re.compile(r"[\[,]([^,\[]+), ?([^,]+)\]$")
# CmdStan prints 8 digits unless it is told otherwise.
_SHORT_DIGITS = 9


def _chosen(names: Sequence[str], which: Array) -> list[str]:
    return [names[index] for index in np.flatnonzero(which).tolist()]


def _if_any(
    message: Message, names: Sequence[str], which: Array, **facts: object
) -> Iterator[Alert]:
    if targets := _chosen(names, which):
        yield message(targets, **facts)


def _as_one(alerts: list[Alert]) -> Alert:
    """Each process words its own finding. One wording is enough, but all their targets count."""
    if whole_run := next((alert for alert in alerts if not alert.targets), None):
        return whole_run
    targets = tuple(dict.fromkeys(name for alert in alerts for name in alert.targets))
    return Alert(alerts[0].code, f"{listing(targets)}: {alerts[0].message}", targets)


def of_chains(chains: dict[str, Chain]) -> Iterator[Alert]:
    carried: dict[str, list[Alert]] = {}
    for chain in chains.values():
        for alert in chain.alerts:
            carried.setdefault(alert.code, []).append(alert)
    if failed := [label for label, chain in chains.items() if chain.failed]:
        cause = carried.pop(about_chains.CHAIN_FAILED.name)[0].message
        yield about_chains.failed(chains=listing(failed), cause=cause)
    yield from map(_as_one, carried.values())
    if lossy := [label for label, chain in chains.items() if chain.lost]:
        lost = sum(chain.lost for chain in chains.values())
        yield about_chains.rows_lost(count=lost, chains=listing(lossy))
    counts = Counter(chain.name for chain in chains.values())
    if repeated := [name for name, count in counts.items() if count > 1]:
        yield about_chains.shared_name(chains=listing(repeated))
    if divergences := sum(chain.divergences for chain in chains.values()):
        yield about_draws.divergent_transitions(count=divergences)


def of_findings(findings: Findings, chains: dict[str, Chain], method: str) -> Iterator[Alert]:
    """`chains` are those with draws, in order."""
    targets = findings.targets
    constant = targets.mixing.constant | rounding.constant(
        targets.plain_mean.value, targets.plain_sd
    )
    moving = targets.mixing.finite & ~constant & ~targets.mixing.rare
    yield from _of_non_finite(findings, chains)
    # A label may well stand still. Which targets are labels is known once their series have come.
    awaited = findings.learning and not findings.share_treated
    may_stand = targets.mixing.rare | (awaited and any(chain.discrete for chain in chains.values()))
    fixed = (
        constant & moving.any() & _may_be_fixed(findings, all(c.derived for c in chains.values()))
    )
    yield from _if_any(
        about_draws.fixed, findings.layout.targets, _doubtful(findings, fixed & ~may_stand)
    )
    yield from _of_values(findings, list(chains), constant & (findings.n > 1), may_stand | fixed)
    yield from _of_convergence(
        findings, moving, ensembles=sum(c.bundle == 1 for c in chains.values())
    )
    yield from _of_wrong_controls(findings, method)
    yield from _of_gain(findings, method, moving)


def _may_be_fixed(findings: Findings, derived: bool) -> Array:
    """Whether a target that never moves is taken for a constant of the model, and not as stuck."""
    return np.full(findings.layout.m, True) if derived else _is_structural(findings)


def _is_structural(findings: Findings) -> Array:
    """As the diagonal and the upper triangle of a correlation matrix or a Cholesky factor are."""
    found, values = np.zeros(findings.layout.m, bool), findings.targets.plain_mean.value.round(6)
    for index in np.flatnonzero(np.isin(values, (0, 1))):
        if hit := _MATRIX_ENTRY.search(bracketed(findings.layout.targets[index])):
            found[index] = (hit[1] == hit[2]) == values[index]
    return found


def _doubtful(findings: Findings, fixed: Array) -> Array:
    """A value with all its digits is no count, and was not rounded."""
    values = findings.targets.plain_mean.value
    short = [float(f"{value:.{_SHORT_DIGITS}g}") == value for value in values[fixed]]
    fixed = fixed.copy()
    fixed[fixed] = short
    return fixed & ~_is_structural(findings)


def _of_non_finite(findings: Findings, chains: dict[str, Chain]) -> Iterator[Alert]:
    layout = findings.layout
    columns = layout.targets + layout.controls
    first: dict[int, str] = {}
    for label, chain in chains.items():
        for column, step in chain.summary.non_finite if chain.summary else ():
            first.setdefault(column, f"chain {label}, step {step}")
    bad = np.flatnonzero(~np.append(findings.targets.mixing.finite, findings.finite_controls))
    places = {int(i): f"{columns[i]} ({first.get(int(i), 'too large to square')})" for i in bad}
    if targets := {columns[index]: place for index, place in places.items() if index < layout.m}:
        yield about_draws.non_finite_target(list(targets), places=listing(list(targets.values())))
    if controls := [place for index, place in places.items() if index >= layout.m]:
        yield about_draws.non_finite_control(places=listing(controls))


def _of_values(
    findings: Findings, labels: list[str], constant: Array, may_stand: Array
) -> Iterator[Alert]:
    names, mixing = findings.layout.targets, findings.targets.mixing
    yield from _if_any(about_draws.constant, names, constant & ~may_stand)
    coarse = findings.coarse & mixing.finite & ~constant
    yield from _if_any(about_draws.coarse_values, names, coarse)
    stuck: Array = mixing.stuck.T & ~constant & ~may_stand
    chains = listing(_chosen(labels, np.asarray(stuck.any(axis=1))))
    yield from _if_any(about_draws.stuck_chain, names, stuck.sum(axis=0) > 0, chains=chains)
    for label, apart in zip(labels, findings.walkers_apart, strict=True):
        walkers = listing([str(walker) for walker in np.flatnonzero(apart.any(axis=1))])
        yield from _if_any(
            about_draws.stuck_walker, names, apart.sum(axis=0) > 0, chain=label, walkers=walkers
        )
    if pair := findings.identical:
        yield about_draws.same_draws(first=labels[pair[0]], second=labels[pair[1]])


def _of_convergence(findings: Findings, moving: Array, ensembles: int) -> Iterator[Alert]:
    names, targets = findings.layout.targets, findings.targets
    mixing, shape = targets.mixing, targets.shape
    short = ~(mixing.ess >= SHORT_ESS) | (mixing.kurtosis_dof < FEWEST_KURTOSIS_DOF)
    short &= moving | (findings.n < SHORT_ESS)
    yield from _if_any(about_draws.low_ess, names, short, ess=SHORT_ESS)
    if (walkers := findings.layout.walkers * ensembles) > ensembles:
        # One target's ESS is too noisy to go by, and the walkers move in all of them at once.
        typical = np.median(mixing.ess[moving]) if moving.any() else np.inf
        brief = moving & ~short & (np.fmin(mixing.ess, typical) < ESS_PER_WALKER * walkers)
        yield from _if_any(about_draws.short_ensemble, names, brief, times=ESS_PER_WALKER)
    biased = (findings.neck_bias > targets.plain_mean.error) | findings.gradient_faults.by_neck
    yield from _if_any(about_draws.missed_neck, names, moving & biased)
    if findings.interleaved:
        yield about_draws.interleaved()
    apart = moving & (targets.worse_rhat > MAX_RHAT)
    yield from _if_any(about_draws.high_rhat, names, apart, limit=MAX_RHAT)
    heavy = moving & (shape.pareto_k > INFINITE_VARIANCE) & (shape.ess_tail >= SHORT_ESS)
    yield from _if_any(about_draws.high_pareto_k, names, heavy, limit=INFINITE_VARIANCE)
    transient = targets.transient * moving
    draws = transient.max()
    # The share to discard, rounded up to a whole percent, and never all.
    share = min(np.ceil(100 * findings.to_skip(draws) / findings.longest.summary.n), 99) / 100
    yield from _if_any(about_draws.unlike_start, names, transient > 0, draws=draws, share=share)


def _of_wrong_controls(findings: Findings, method: str) -> Iterator[Alert]:
    layout, faults = findings.layout, findings.gradient_faults
    if failed := _chosen(layout.controls, findings.mismatched):
        unused, in_use = (
            (about_controls.wrong_pg, about_controls.wrong_pg_in_use)
            if findings.lagged
            else (about_controls.nonzero_mean, about_controls.nonzero_mean_in_use)
        )
        left_out = method in ("auto", "plain") or findings.refused
        yield (unused if left_out else in_use)(controls=listing(failed))
    if wrong := _chosen(layout.targets, faults.in_moments):
        yield about_controls.nonzero_learned_mean(names=listing(wrong))
    if wrong := _chosen(layout.targets, faults.in_shares):
        yield about_controls.wrong_shares(names=listing(wrong))


def _of_gain(findings: Findings, method: str, moving: Array) -> Iterator[Alert]:
    layout, mean, plain = findings.layout, findings.targets.mean, findings.targets.plain_mean
    if method == "plain" or findings.refused or not (layout.k or findings.learns):
        return
    no_better = moving & ~findings.coarse & (mean.error >= plain.error)
    if method == "K" and not findings.lagged:
        yield about_controls.no_lag_pairs()
    elif findings.mismatched.any() and not findings.lagged and method == "auto":
        return
    elif findings.learning and findings.n < controlled.FEWEST_ROWS:
        yield about_controls.learning_needs_draws(draws=controlled.FEWEST_ROWS)
    elif findings.learning and (findings.share_treated < 1 / 2 or no_better.any()):
        yield about_controls.learning()
    elif findings.too_few_draws and "learned" not in mean.method:
        yield about_controls.too_few_draws(draws=findings.n, controls=layout.k)
    else:
        message = about_controls.no_better if method == "auto" else about_controls.worse
        message = about_controls.no_better_learned if findings.learns else message
        # A floor can raise an adjusted mean's error to the plain one, and leave the value in use.
        as_said = (mean.method == "plain") | (method != "auto")
        yield from _if_any(message, layout.targets, no_better & as_said)
