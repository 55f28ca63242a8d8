"""θ by each method, with the estimates that the jackknife gets by refitting it.

The estimate mean(F) − θᵀ mean(U) is consistent for any θ. For a reversible chain, its asymptotic
variance is least at θ = Γ⁻¹ Cov(W, F), where Γ = E[G Gᵀ − PG PGᵀ] = E[D Dᵀ]. Every method solves
A θ = B:

    K         A = mean(D Dᵀ)               B = Cov(W, F)
    gamma     A = mean(G Gᵀ − PG PGᵀ)      B = Cov(W, F)
    centred   A = Cov(W, U)                B = Cov(W, F)
    iid       A = mean(U Uᵀ)               B = mean(U F)
    batch     A = Cov(U, U)                B = Cov(U, F), both of long batch means

`K`, `gamma` and `iid` are from Dellaportas and Kontoyiannis (2009), Notes on using control variates
for estimation with reversible MCMC samplers. `centred` is this project's variant of `gamma`, and
`batch` minimises the batch-means estimate of the variance.

Controls are first whitened, so that results do not depend on their units, and constant or dependent
directions are dropped.
"""

from typing import NamedTuple

import numpy as np

from streamcv.inference import calibration
from streamcv.inference.series.draws import Draws
from streamcv.state import Array

# Guards against rounding, whose sizes are conventions. A combination of controls is dropped if it
# has under this share of their scaled variance, where rounding would decide its coefficient.
_DEPENDENT = 1e-12
# A control is dropped if its sd is within so many rounding errors of zero.
_ROUNDING_MARGIN = 8
# Keeps a refit solvable when a control moved only in the group left out.
_RIDGE = 1e-13


class Fit(NamedTuple):
    theta: Array
    """Shape (k, m)."""
    shifts: Array
    """Shape (groups, m): how the estimate moves when each group is left out."""


class _System(NamedTuple):
    """A (k, k) and B (k, m) for all the draws, and then without each group in turn."""

    a: Array
    b: Array


def whitening(draws: Draws, usable: Array) -> Array:
    """Shape (k, rank): uncorrelated combinations of the usable controls, each of variance one."""
    total, k = draws.total, draws.layout.k
    sd = np.sqrt(total.squares[total.u] / draws.n)
    noise = _ROUNDING_MARGIN * draws.rounding[total.u]
    kept = np.flatnonzero(usable & (sd > noise))
    covariance = total.u_cross[:, total.u][np.ix_(kept, kept)] / draws.n
    correlation = covariance / sd[kept] / sd[kept, None]
    if not np.isfinite(correlation).all():
        return np.zeros((k, 0))
    variances, directions = np.linalg.eigh(correlation)
    noise_variances = (noise[kept] / sd[kept]) ** 2 @ directions**2
    real = variances > np.maximum(_DEPENDENT * len(kept), noise_variances)
    basis = np.zeros((k, real.sum()))
    basis[kept] = directions[:, real] / np.sqrt(variances[real]) / sd[kept, None]
    return basis


def plain_fit(draws: Draws) -> Fit:
    layout = draws.layout
    return Fit(np.zeros((layout.k, layout.m)), _mean_shifts(draws)[1:, draws.total.f])


def moment_fit(draws: Draws, method: str, basis: Array) -> Fit:
    """`K`, `gamma`, `iid` or `centred`."""
    total, groups, k = draws.total, draws.groups, draws.layout.k
    f, u, w = total.f, total.u, total.w
    means = total.mean + _mean_shifts(draws)
    offsets = groups.mean - total.mean
    right = offsets[:, : u.stop]
    if method == "iid":
        products = _left_out(total.u_cross, groups.u_cross, groups.count, offsets[:, u], right)
        products += means[:, u, None] * means[:, None, : u.stop]
        return _solved(draws, _System(products[..., u], products[..., f]), basis)

    covariance = _left_out(total.w_cross, groups.w_cross, groups.count, offsets[:, w], right)
    a = covariance[..., u]
    if method == "gamma":
        a = gamma_matrix(a, means[:, w], means[:, u])
    elif method == "K":
        sums = np.concatenate([np.zeros((1, k, k)), groups.d_outer])
        a = (total.d_outer - sums) / (total.pairs - np.append(0, groups.pairs))[:, None, None]
    return _solved(draws, _System(a, covariance[..., f]), basis)


def centred_theta(draws: Draws, basis: Array) -> Array:
    """That of `moment_fit`, without the cost of its jackknife."""
    total = draws.total
    return _theta(total.w_cross[:, total.u], total.w_cross[:, total.f], basis)


def gamma_matrix(covariance: Array, mean_w: Array, mean_u: Array) -> Array:
    """Γ_n = mean(G Gᵀ − PG PGᵀ), the symmetric part of mean(W Uᵀ), from Cov(W, U)."""
    products = covariance + mean_w[..., :, None] * mean_u[..., None, :]
    return (products + np.swapaxes(products, -1, -2)) / 2


def batch_factors(draws: Draws, rank: int, ess: Array) -> tuple[Array, Array]:
    """For each target, how many batches `batch` joins into one, and whether that is enough."""
    wanted = (
        calibration.CORRELATION_TIMES_PER_BATCH
        * np.nan_to_num(draws.n / ess, posinf=0)
        / draws.series.batch_length
    )
    factors = 2 ** np.ceil(np.log2(np.maximum(wanted, 1)))
    fewest_batches, most = calibration.SPARE_BATCHES + calibration.BATCHES_PER_CONTROL * rank, 1
    while sum(count // (2 * most) for count in draws.series.counts) >= fewest_batches:
        most *= 2
    enough = (factors <= most) & (sum(draws.series.counts) >= fewest_batches)
    return np.minimum(factors, most).astype(int), enough


def batch_fit(draws: Draws, factors: Array, basis: Array) -> Fit:
    """Least squares of F on U over long batch means. It needs no reversibility."""
    theta, shifts = (np.empty_like(part) for part in plain_fit(draws))
    for factor in np.unique(factors):
        fit, which = _solved(draws, _batch_system(draws, factor), basis), factors == factor
        theta[:, which], shifts[:, which] = fit.theta[:, which], fit.shifts[:, which]
    return Fit(theta, shifts)


def _batch_system(draws: Draws, factor: int) -> _System:
    series, u = draws.series.coarsened(factor), draws.total.u
    values = series.values - series.values.sum(axis=0) / len(series.values)
    chain_starts = np.cumsum([0, *(window.n for window in draws.windows[:-1])])
    middles = np.concatenate(
        [
            start + (np.arange(count) + 0.5) * series.batch_length
            for start, count in zip(chain_starts, series.counts, strict=True)
        ]
    )
    parts = np.split(values, np.searchsorted(middles, np.cumsum(draws.groups.count)[:-1]))
    counts = np.array([len(part) for part in parts], dtype=float)
    offsets = np.array([part.sum(axis=0) / max(len(part), 1) for part in parts])
    within = np.array(
        [(part - at)[:, u].T @ (part - at) for part, at in zip(parts, offsets, strict=True)]
    )
    products = _left_out(values[:, u].T @ values, within, counts, offsets[:, u], offsets)
    products *= series.batch_length
    return _System(products[..., u], products[..., draws.total.f])


def _mean_shifts(draws: Draws) -> Array:
    """Zero, then how the column means move when each group is left out."""
    counts = draws.groups.count[:, None]
    shifts = (draws.total.mean - draws.groups.mean) * counts / (draws.n - counts)
    return np.vstack([np.zeros_like(draws.total.mean), shifts])


def _left_out(total: Array, within: Array, counts: Array, left: Array, right: Array) -> Array:
    """Covariances of all rows, then without each group, given the groups' offsets from the mean."""
    n = counts.sum()
    rest = (n - counts)[:, None, None]
    # These are large where the controls are many, so they are filled in place.
    found = np.empty((len(counts) + 1, *total.shape))
    found[0], others = total / n, found[1:]
    np.multiply((n * counts[:, None] * left)[:, :, None] / rest, right[:, None, :], out=others)
    others += within
    np.subtract(total, others, out=others)
    others /= rest
    return found


def _theta(a: Array, b: Array, basis: Array) -> Array:
    kept, theta = np.flatnonzero(basis.any(axis=1)), np.zeros_like(b)
    basis = basis[kept]
    if not np.isfinite(a := basis.T @ a[kept[:, None], kept] @ basis).all():
        return np.nan * theta
    theta[kept] = basis @ (np.linalg.pinv(a, rtol=_RIDGE) @ (basis.T @ b[kept]))
    return theta


def _solved(draws: Draws, system: _System, basis: Array) -> Fit:
    total, kept = draws.total, np.flatnonzero(basis.any(axis=1))
    # Retired controls may hold NaN, so they are sliced away rather than multiplied by zero.
    kept_basis = basis[kept]
    a, b = system
    if len(kept) < len(basis):
        a, b = a[:, kept[:, None], kept], b[:, kept]
    a = kept_basis.T @ a @ kept_basis
    shifts = _mean_shifts(draws)
    mean_u = (total.mean + shifts)[:, total.u][:, kept] @ kept_basis

    theta = _theta(system.a[0], system.b[0], basis)
    if not np.isfinite(a[0]).all():
        return Fit(theta, np.full_like(shifts[1:, total.f], np.nan))
    # The correction θᵀ mean(U) is (A⁻ᵀ mean(U))ᵀ B: one solve a refit, however many targets.
    transposed = np.swapaxes(a, 1, 2) + _RIDGE * np.eye(basis.shape[1])
    try:
        weights = np.linalg.solve(transposed, mean_u[..., None])[..., 0] @ kept_basis.T
    except np.linalg.LinAlgError:
        weights = np.full((len(a), len(kept)), np.nan)
    corrections = (weights[:, None, :] @ b)[:, 0]
    return Fit(theta, shifts[1:, total.f] - (corrections[1:] - corrections[0]))
