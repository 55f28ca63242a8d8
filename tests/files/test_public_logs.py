"""Real output, against the values of each program's own tools."""

import json

import numpy as np
import pytest

import streamcv
from streamcv import StopRule
from tests.support import codes, followed, shared


def answers(program):
    return json.loads(shared(f"logs/{program}/expected.json").read_text())


def assert_means(estimate, targets, tolerance=1e-9):
    for name, known in targets.items():
        assert estimate.plain[estimate.names.index(name)] == pytest.approx(known["mean"], tolerance)


@pytest.mark.parametrize("name", ["first.log", "resumed.log"])
def test_beast(name):
    known = answers("beast1")
    estimate = streamcv.summary(shared(f"logs/beast1/{name}"), warmup=known["burn_in_rows"])
    assert set(estimate.names) == set(known[name])
    assert_means(estimate, known[name])


@pytest.mark.parametrize("name", ["tiny.nex", "appended"])
def test_mrbayes(name):
    known, pattern = answers("mrbayes")[name], shared("logs/mrbayes") / f"{name}*"
    estimate = streamcv.summary(pattern, warmup=known["burn_in_rows"])
    assert (len(estimate.chains), "Gen" in estimate.names) == (2, False)
    assert_means(estimate, known["targets"], 1e-6)
    assert "transient" in codes(streamcv.summary(pattern))
    assert not codes(streamcv.summary(pattern, discard="auto")) & {"transient", "heavy_tail"}


def test_cobaya():
    known, estimate = answers("cobaya")["getdist"], followed(shared("logs/cobaya"))
    assert estimate.n == known["sum_of_weights"]
    assert_means(estimate, {name: known[name] for name in ("a", "b", "dev2", "chi2")})


@pytest.mark.parametrize(
    "name", ["CODAindex.txt", "coda_matrix_iters_chains.csv", "draws_array.csv", "draws_df.csv"]
)
def test_jags(name):
    known, estimate = answers("jags")["targets"], followed(shared(f"logs/jags/{name}"))
    assert (list(estimate.names), estimate.n, len(estimate.chains)) == (list(known), 1200, 2)
    assert_means(estimate, known)
    np.testing.assert_allclose(estimate.rhat, [each["rhat_basic"] for each in known.values()], 1e-6)


@pytest.mark.extras
def test_emcee():
    known = answers("emcee")["targets"]
    assert_means(followed(shared("logs/emcee/chain.h5")), {"x[0]": known["a"], "x[1]": known["b"]})


@pytest.mark.parametrize(
    ("name", "draws", "code"),
    [
        ("scale.csv", 4000, "not_converged"),
        ("heavy_pareto1.2.csv", 4000, "heavy_tail"),
        ("heavy_cauchy.csv", 4000, "heavy_tail"),
        ("cholesky.csv", 1000, None),
        ("draws_pd_divergent.csv", 1000, "divergences"),
        ("turing.csv", 1000, "divergences"),
        ("replayed.csv", 600, "rows_repeated"),
        ("resume_overlap.log", 1200, "rows_repeated"),
        ("replicates_mixed.log", 2000, "not_converged"),
        ("chain_label_case.csv", 120, "unclear_table"),
        ("units_row.csv", 3, "unclear_table"),
        ("draws.csv.bz2", 300, "not_converged"),
    ],
)
def test_small_files_that_mislead(name, draws, code):
    estimate = followed(shared(f"cases/{name}"))
    assert estimate.n == draws
    assert StopRule(relative=0.1).met(estimate) is (code is None)
    assert code is None or code in codes(estimate)
