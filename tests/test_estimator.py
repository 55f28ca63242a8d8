import dataclasses
import io
import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from river import base, covariance

from streamcv import ControlVariates
from streamcv.inference.options import METHODS
from tests.support import assert_same, codes, fed, rows, warning

sizes = st.lists(st.one_of(st.integers(0, 40), st.integers(0, 1500)), min_size=1, max_size=8)


@given(sizes, st.data())
def test_any_cut_into_blocks_and_rows_gives_the_same_result(cuts, data):
    arrays = rows(len(cuts), 30 + sum(cuts))
    estimator = ControlVariates(burn_in=5)
    for block in zip(*(np.split(array, np.cumsum(cuts)) for array in arrays), strict=True):
        if data.draw(st.booleans()):
            estimator.update_many(*block)
        else:
            for row in zip(*block, strict=True):
                estimator.update(*row)
        if data.draw(st.booleans()):
            estimator.get()
    whole = fed([array[5:] for array in arrays])
    method = data.draw(st.sampled_from(METHODS))
    assert_same(estimator.get(method), whole.get(method), 1e-8)


@given(sizes)
def test_merged_chains_equal_chains_fed_to_one_estimator(lengths):
    chains = [rows(seed, 10 + n) for seed, n in enumerate(lengths)]
    merged = ControlVariates()
    for index, chain in reversed(list(enumerate(chains))):
        part = ControlVariates()
        part.update_many(*chain, chain=index)
        merged.merge(part)
    assert_same(merged.get("K"), fed(*chains).get("K"))


def test_lag_pairs_span_blocks_but_not_warm_up():
    estimator = ControlVariates()
    estimator.update_many([0, 0], [1, 2], [10, 20])
    estimator.update(0, 3, 30)
    estimator.update(0, 99, 99, warmup=True)
    estimator.update_many([0, 0], [4, 5], [40, 50])
    assert estimator.get().K[0, 0] == pytest.approx(np.mean(np.square([2 - 10, 3 - 20, 5 - 40])))
    assert estimator.get().chains["0"].warmup == 1


def test_merge_keeps_namesakes_apart_and_never_counts_a_run_twice():
    first, second = fed(rows(0, 100)), fed(rows(1, 200))
    first.merge(second)
    second.update_many(*rows(2, 50))
    assert {name: chain.n for name, chain in first.get().chains.items()} == {"0": 100, "0#2": 200}
    first.merge(second)
    first.merge(first)
    assert first.get().n == 350
    assert second.get().n == 250


def test_merge_refuses_other_columns_and_changes_nothing():
    estimator = fed(rows(0, 100))
    with pytest.raises(ValueError, match="2 targets where the others have 3"):
        estimator.merge(fed((np.ones((5, 2)),)))
    assert_same(estimator.get(), fed(rows(0, 100)).get())


def test_dicts_are_matched_by_name_in_any_order():
    f, g, pg = rows(0, 300)
    estimator = ControlVariates()
    for step in range(200):
        named = [dict(zip("abc", part[step], strict=True)) for part in (f, g, pg)]
        estimator.update(*(dict(reversed(part.items())) if step % 2 else part for part in named))
    estimator.update_many(
        *({name: part[200:, "abc".index(name)] for name in "cab"} for part in (f, g, pg))
    )
    assert_same(estimator.get(), fed((f, g, pg), names=list("abc")).get())


def test_an_array_that_the_sampler_reuses_is_copied():
    estimator, state = ControlVariates(), np.zeros(1)
    for _ in range(5):
        state += 1
        estimator.update(state)
    assert estimator.get().plain[0] == 3


def test_it_is_a_river_object():
    estimator = ControlVariates("K", burn_in=3, thinned=False)
    for row in zip(*rows(0, 50), strict=True):
        assert estimator.update(*row) is None
    assert isinstance(estimator, base.Base)
    assert str(estimator) == "ControlVariates(method='K'): n=47, chains=1, targets=3, controls=3"
    clone = estimator.clone()
    assert (clone.method, clone.burn_in, clone.get().n) == ("K", 3, 0)
    copy = pickle.loads(pickle.dumps(estimator))
    for each in (copy, estimator):
        each.update(*(part[0] for part in rows(1, 1)))
    assert_same(copy.get(), estimator.get())


def test_a_pickle_names_no_internal_class():
    named = set()

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    estimator = fed(rows(0, 50))
    estimator.update(*(part[0] for part in rows(1, 1)))
    copy, estimate = Spy(io.BytesIO(pickle.dumps([estimator, estimator.get()]))).load()
    assert {name for name in named if name.startswith("streamcv")} == {
        "streamcv.Estimate",
        "streamcv.estimator.ControlVariates",
    }
    assert copy.get().to_dict() == estimate.to_dict() == estimator.get().to_dict()


def test_sd_agrees_with_river():
    f, oracle = rows(0, 200)[0], covariance.EmpiricalCovariance()
    for row in f:
        oracle.update(dict(enumerate(row)))
    np.testing.assert_allclose(fed((f,)).get().sd ** 2, [oracle[i, i].get() for i in range(3)])


def test_state_does_not_grow():
    estimator, block, sizes = ControlVariates(), rows(0, 2**14), []
    for count in range(1, 65):
        estimator.update_many(*block)
        if count in (1, 64):
            sizes.append(len(pickle.dumps(estimator)))
    assert sizes[1] < sizes[0] + 1000


def test_estimate_is_immutable_and_strict_json():
    estimate = pickle.loads(pickle.dumps(fed(rows(0, 2)).get()))
    with pytest.raises(TypeError):
        estimate.chains["new"] = None
    with pytest.raises(ValueError, match="read-only"):
        estimate.mean[0] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        estimate.n = 1
    assert (
        json.loads(json.dumps(estimate.to_dict(), allow_nan=False))["targets"]["f0"]["mcse"] is None
    )


GOOD = np.ones(3)


@pytest.mark.parametrize(
    ("call", "arguments", "message"),
    [
        ("update", (np.ones(2), GOOD, GOOD), "^f has 2 values a row; expected 3"),
        ("update", (GOOD, np.ones(1), GOOD), "^g has 1 values"),
        ("update", (GOOD, GOOD, 1.0), "^pg has 1 values"),
        ("update", (GOOD, GOOD), "^pg is missing"),
        ("update", (GOOD,), "^g is missing"),
        ("update", (GOOD, None, GOOD), "^pg was given without g"),
        ("update", (np.ones((1, 3)), GOOD, GOOD), "^f must be a number or one row"),
        ("update", (["1", "2", "3"], GOOD, GOOD), "^f must be real numbers, not text"),
        ("update", (GOOD, GOOD * 1j, GOOD), "^g must be real numbers"),
        ("update", (GOOD, GOOD, [1, None, 2]), "^pg must be real numbers"),
        ("update", (None, GOOD, GOOD), "^f must be real numbers"),
        ("update", (np.ma.masked_equal([1, 2, 3], 2), GOOD, GOOD), "^f has masked values"),
        ("update", ({"f0": 1, "f1": 1}, GOOD, GOOD), "^f lacks 'f2'"),
        (
            "update",
            (dict.fromkeys(["f0", "f1", "f2", "z"], 1), GOOD, GOOD),
            "^f has the unknown name 'z'",
        ),
        ("update_many", (np.ones((4, 3)), np.ones((5, 3)), np.ones((5, 3))), "^g has 5 rows"),
        ("update_many", (np.ones((4, 3)), np.ones((4, 3)), np.ones((5, 3))), "^pg has 5 rows"),
        ("update_many", (np.ones((2, 2, 3)), GOOD, GOOD), r"^f must have shape \(n,\)"),
        ("update_many", ([[1, 2, 3], [1]], GOOD, GOOD), "^f must be numbers in rows of equal"),
    ],
)
def test_bad_input_names_the_argument_and_changes_nothing(call, arguments, message):
    estimator = fed(rows(0, 100))
    with pytest.raises(ValueError, match=message):
        getattr(estimator, call)(*arguments, chain="new")
    assert estimator.get().to_dict() == fed(rows(0, 100)).get().to_dict()


def test_a_refused_first_row_does_not_fix_the_columns():
    estimator = ControlVariates()
    with pytest.raises(ValueError, match=r"^pg"):
        estimator.update([1, 2], [1, 2], [1])
    estimator.update(5)
    assert estimator.get().plain.tolist() == [5]


@pytest.mark.parametrize(
    "options",
    [
        {"method": "k"},
        {"burn_in": -1},
        {"burn_in": 0.5},
        {"names": "xy"},
        {"names": ["x", "x"]},
        {"walkers": 0},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))}"):
        ControlVariates(**options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e200])
def test_a_bad_target_reports_nan_and_spoils_no_other(method, bad):
    f, g, pg = rows(0, 3000)
    clean = fed((f[:, [0, 2]], g, pg)).get(method)
    f[[1234, 2000], 1] = bad
    estimate = fed((f, g, pg)).get(method)
    assert estimate.n == 3000
    for key in ("mean", "plain", "mcse", "sd", "ess", "rhat", "q50"):
        assert np.isnan(getattr(estimate, key)[1])
        np.testing.assert_allclose(getattr(estimate, key)[[0, 2]], getattr(clean, key), rtol=1e-9)
    place = "too large" if bad == 1e200 else "chain 0, step 1234"
    assert f"f1 ({place}" in warning(estimate, "non_finite")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("part", "step"), [(1, 0), (2, 127), (2, 2999)])
def test_a_bad_control_is_retired(method, part, step):
    f, g, pg = arrays = rows(0, 3000)
    clean = fed((f, g[:, 1:], pg[:, 1:])).get(method)
    arrays[part][step, 0] = np.inf
    estimate = fed(arrays).get(method)
    np.testing.assert_allclose([estimate.mean, estimate.mcse], [clean.mean, clean.mcse], rtol=1e-9)
    assert (estimate.theta[0] == 0).all()
    assert f"g0 (chain 0, step {step})" in warning(estimate, "non_finite")


def test_discarding_the_start_recovers_a_column_that_was_bad_only_there():
    f, g, pg = rows(0, 3200)
    f[3] = np.nan
    estimate = fed((f, g, pg)).get(discard=0.04)
    np.testing.assert_allclose(estimate.plain, f[128:].mean(axis=0))
    assert "non_finite" not in codes(estimate)
