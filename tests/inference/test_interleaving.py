"""The walkers of an ensemble, whether or not they were declared."""

import numpy as np
import pytest

from streamcv import StopRule, summary
from streamcv.inference.series.interleaving import walkers_in
from tests.support import assert_same, autoregression, codes, fed, warning


def flat(seed, walkers, steps, rho=0.95):
    """Independent autoregressions in turn, whose mean has a known error."""
    return autoregression(np.random.default_rng(seed), steps, rho, 2 * walkers).reshape(-1, 2)


@pytest.mark.parametrize("walkers", [2, 7, 50, 64, 500])
@pytest.mark.parametrize("rho", [0.3, 0.98])
def test_their_number_is_found_even_under_a_far_start(walkers, rho):
    rows = flat(0, walkers, 16_000 // walkers, rho)
    assert walkers_in(rows) == walkers
    assert walkers_in(rows + 30 * np.exp(-np.arange(len(rows)) / 300)[:, None]) == walkers


def single_chains(rng, n):
    yield from (autoregression(rng, n, rho, 2) for rho in (-0.9, -0.3, 0, 0.5, 0.999))
    yield autoregression(rng, n, 0.99) + 2 * rng.normal(size=(n, 1))
    yield rng.standard_cauchy((n, 1)).repeat(rng.geometric(0.2, n), axis=0)[:n]
    yield 1.0 * (rng.random((n, 1)) < 3 / n)
    yield np.c_[np.arange(n) % 5, rng.normal(size=n)]


def test_a_single_chain_is_not_taken_for_one():
    rng = np.random.default_rng(0)
    found = [
        walkers_in(x) for n in (100, 400, 3000) for _ in range(40) for x in single_chains(rng, n)
    ]
    assert set(found) == {1}


def test_a_flat_array_or_file_is_read_as_the_ensemble(tmp_path):
    rows = flat(0, 50, 300)
    declared = fed((rows[500:],), walkers=50, names=["a", "b"]).get()
    np.savetxt(tmp_path / "flat.txt", np.r_[rows[500:], rows[:3]], header="a b")
    from_file = summary(tmp_path / "flat.txt")
    for estimate in (summary(rows[None], names=["a", "b"], warmup=500), from_file):
        assert_same(estimate, declared)
        assert "read as 50 walkers" in warning(estimate, "unclear_table")
    assert "line 14502: the last step lacks" in warning(from_file, "incomplete_file")


@pytest.mark.parametrize("walkers", [24, 64, 100])
def test_a_stream_that_did_not_declare_them_is_warned(walkers):
    rows = flat(0, walkers, 250)
    assert "interleaved" in codes(estimate := fed((rows,)).get())
    assert not StopRule(mcse=1).met(estimate)
    assert "interleaved" not in codes(fed((rows,), walkers=walkers).get())


@pytest.mark.slow
def test_a_short_ensemble_is_warned_and_its_error_holds():
    estimates = [fed((flat(seed, 64, 160),), walkers=64).get() for seed in range(60)]
    assert all("correlation times" in warning(each, "short_run") for each in estimates)
    covered = np.mean([(each.ci_low < 0) & (each.ci_high > 0) for each in estimates])
    assert covered > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 120)
    lags = np.abs(np.subtract.outer(np.arange(160), np.arange(160)))
    errors = np.array([each.mcse for each in estimates]) / np.sqrt(np.mean(0.95**lags) / 64)
    # The sd of 64 walkers' means is known to 9%.
    assert errors.min() > 1 - 4 * 0.09
