"""Which warnings mean that a number cannot be trusted."""

from streamcv.result.figures import Alert, Figures

_CODES = {"short_run", "not_converged", "heavy_tail", "stuck", "transient", "identical_chains"}
_CODES |= {"pg_mismatch", "bad_gradient", "biased_kernel", "rounded"}
_CODES |= {"mixed_runs", "repeated_draws", "chain_failed"}
MOST_DIVERGENT = 0.001


def serious(estimate: Figures) -> list[Alert]:
    """Those that hold back a stop. One with no targets is about them all."""
    divergences = sum(chain.divergences for chain in estimate.chains.values())
    codes = _CODES | ({"divergences"} if divergences > MOST_DIVERGENT * estimate.n else set())
    return [alert for alert in estimate.warnings if alert.code in codes]
