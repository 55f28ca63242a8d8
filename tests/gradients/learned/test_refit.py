"""Estimates from controls that were refitted on all the draws, with errors from held-out ones."""

import pickle

import numpy as np
import pytest
from scipy import stats

from benchmarks.learned.exact import STATISTICS
from benchmarks.learned.gains import ERRORS, fields
from streamcv import ControlVariates
from streamcv.gradients import tuning
from streamcv.state import controlled
from tests.gradients.exact_draws import draws, taught, truth_of
from tests.support import assert_same


def with_refit(estimator, change):
    """A copy whose corrections are changed."""
    estimator.get()
    copy = pickle.loads(pickle.dumps(estimator))
    for chain in copy._chains.current():
        chain.controlled.means[..., controlled.REFIT] = change(
            chain.controlled.means[..., controlled.REFIT]
        )
    return copy


@pytest.mark.slow
def test_refitting_brings_the_estimates_closer_to_the_exact_values():
    """A run's log gain has an sd of about twice its mean, so 100 runs have a power of 98%."""

    def distance(estimator):
        return np.abs(fields(estimator.get(), STATISTICS) - truth_of("schools"))

    runs = [taught(draws("schools", 1000, seed)) for seed in range(100)]
    gains = [
        np.log(distance(with_refit(run, np.zeros_like)) / distance(run)).mean() for run in runs
    ]
    assert np.mean(gains) > 3 * stats.sem(gains)


def test_a_checkpoint_keeps_the_correction(tmp_path):
    estimator = taught(draws("schools", 600))
    estimator.save(tmp_path / "state")
    loaded, without = ControlVariates.load(tmp_path / "state"), with_refit(estimator, np.zeros_like)
    assert_same(loaded.get(), estimator.get())
    assert (loaded.get().q50 != without.get().q50).any()


def test_a_wild_correction_widens_the_interval_to_reach_the_held_out_estimate(monkeypatch):
    # With the effects' covariance, the fit is so close that there is nothing to correct.
    monkeypatch.setattr(tuning, "USEFUL_MISFIT", 0)
    estimator = taught(draws("schools", 2000))
    wild, without = (with_refit(estimator, lambda own, by=by: by * own).get() for by in (20, 0))
    moved = np.abs(fields(wild, STATISTICS) - fields(without, STATISTICS))
    assert (moved > 3 * fields(without, ERRORS)).any()
    assert (moved < 3 * fields(wild, ERRORS)).all()


def test_the_correction_of_discarded_rows_goes_with_them():
    def spoiled(own):
        own[:, 0] = 1
        return own

    estimator = taught(draws("schools", 1000))
    assert_same(with_refit(estimator, spoiled).get(discard=0.2), estimator.get(discard=0.2))
