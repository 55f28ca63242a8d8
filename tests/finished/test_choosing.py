"""ArviZ's arguments against ArviZ, and derived targets against exact answers."""

import re

import numpy as np
import pytest
from scipy import stats

from streamcv import summary
from streamcv.gibbs import Gibbs, Normal
from tests.files.layouts import lines
from tests.support import assert_same

Z = np.random.default_rng(0).normal(size=(2, 1000, 6))
SCHOOLS = ["Choate", "St. Paul's", "Hotchkiss"]


@pytest.fixture(scope="module")
def data():
    import xarray as xr

    def dataset(**variables):
        own = {
            name: (("chain", "draw", *dims), values) for name, (values, *dims) in variables.items()
        }
        return xr.Dataset(
            own, {"chain": [0, 1], "draw": range(1000), "school": SCHOOLS, "year": [2020, 2021]}
        )

    posterior = {"x": [Z[..., 0]], "x:y": [Z[..., 1]], "sigma": [np.exp(Z[..., 2] / 3)]}
    posterior |= {"theta": [Z[..., 3:], "school"], "b": [Z.reshape(2, -1, 3, 2), "school", "year"]}
    noise = np.random.default_rng(1).normal(size=Z[..., 3:].shape)
    groups = {
        "posterior": dataset(**posterior),
        "posterior_predictive": dataset(y=[Z[..., 3:] + noise / 9, "school"]),
        "prior": dataset(x=[9 * noise[..., 0]]).isel(chain=[0]),
    }
    return xr.DataTree.from_dict(groups)


@pytest.mark.extras
@pytest.mark.parametrize(
    "arguments",
    [
        {"var_names": "x"},
        {"var_names": ["theta", "sigma"]},
        {"var_names": ["~b", "~x"]},
        {"var_names": ["t", "x"], "filter_vars": "like"},
        {"var_names": ["~^x"], "filter_vars": "regex"},
        {"coords": {"school": ["Hotchkiss", "Choate"]}},
        {"var_names": "b", "coords": {"year": [2021], "chain": [1], "draw": slice(200, None)}},
        {"group": "posterior_predictive", "coords": {"school": ["Choate"]}},
        {"group": "prior"},
        {"ci_prob": 0.8, "ci_kind": "eti"},
        {"ci_prob": 0.94, "ci_kind": "hdi"},
    ],
    ids=str,
)
def test_plain_values_agree_with_arviz(data, arguments):
    import arviz as az

    arguments = {"ci_prob": 0.89, "ci_kind": "eti"} | arguments
    ours, theirs = (
        summary(data, **arguments).to_pandas(),
        az.summary(data, round_to="none", **arguments),
    )
    assert list(ours.index) == [name.replace(", ", ",") for name in theirs.index]
    np.testing.assert_allclose(ours[["mean", "sd"]], theirs[["mean", "sd"]], 1e-3, 1e-9)
    ends = [name for name in theirs.columns if name.endswith(("_lb", "_ub"))]
    # ArviZ's shortest interval is that of single draws, and is the noisier: about 0.09 sd here.
    allowed = 0.25 if arguments["ci_kind"] == "hdi" else 0.03
    assert (abs(ours[ends].values - theirs[ends].values) < allowed * ours[["sd"]].values).all()


@pytest.mark.extras
def test_predictions_gain_and_the_prior_does_not(data):
    predicted = summary(data, z=Z, gradient=-Z, group="posterior_predictive")
    assert predicted["y"].labels == [SCHOOLS]
    assert (abs(predicted.mean) < 4 * predicted.mcse).all()
    assert predicted.vrf.min() > 30
    assert "do not apply to the group prior" in summary(data, group="prior").hint


@pytest.mark.extras
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"var_names": "thet"}, "no variable is named 'thet'"),
        ({"var_names": "~thet"}, "no variable is named 'thet'"),
        ({"var_names": "q", "filter_vars": "like"}, "no variable is named 'q'"),
        ({"coords": {"town": 1}}, "'town', which is no dimension; there are school, year"),
        ({"coords": {"school": "Eton"}}, "school has no label 'Eton'"),
        ({"coords": {"chain": 5}}, "a chain or a draw that the data lack"),
        ({"group": "priors"}, "no group 'priors'"),
        ({"ci_prob": 94}, "between 0 and 1"),
        ({"ci_kind": "hpd"}, '"eti" or "hdi"'),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_wrong_argument_is_named(data, arguments, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        summary(data, **arguments)


DERIVED = {
    "contrast": lambda d: d["b"][..., 0] - d["b"][..., 1],
    "ratio": lambda d: np.exp(d["b"][..., 0] / 3) / np.exp(d["b"][..., 1] / 3),
    "P(contrast > 1)": lambda d: d["contrast"] > 1,
}
TRUTH = [0, np.exp(1 / 9), stats.norm.sf(1, scale=2**0.5)]


def assert_derived_gain(estimate, gaining=DERIVED):
    assert estimate.names[-3:] == tuple(DERIVED)
    assert (abs(estimate.mean[-3:] - TRUTH) < 4 * estimate.mcse[-3:]).all()
    assert min(estimate[name].vrf for name in gaining) > 10


def test_a_contrast_a_ratio_and_a_probability_gain_from_arrays_and_from_files(tmp_path):
    z = Z[..., :2]
    estimate = summary({"b": z}, z=z, gradient=-z, derived=DERIVED)
    assert_derived_gain(estimate)
    header = ["chain", "b[0]", "b[1]", "z[0]", "z[1]", "gradient[0]", "gradient[1]"]
    rows = [[c, *row] for c in (0, 1) for row in np.c_[z[c], z[c], -z[c]].tolist()]
    (tmp_path / "t.csv").write_text(lines(header, rows))
    assert_same(
        summary(tmp_path / "t.csv", derived=DERIVED), estimate, 1e-6, ("mean", "mcse", "q5")
    )
    for draws in ({"b": z}, tmp_path / "t.csv"):
        assert summary(draws, derived=DERIVED, select="b[1]").names == ("b[1]", *DERIVED)
        assert summary(draws, derived=DERIVED, var_names=["~b", "~ratio"]).names == (
            "contrast",
            "P(contrast > 1)",
        )
        assert summary(draws, coords={"b_dim_0": 1}).names == ("b[1]",)


def test_derived_targets_of_a_gibbs_model():
    model = Gibbs({"b": lambda state: Normal(np.zeros(2), 1)})
    # Its one block is integrated out, so only what is linear in it gains much.
    assert_derived_gain(summary({"b": Z[..., :2]}, model=model, derived=DERIVED), ["contrast"])


def test_columns_that_were_given_names_are_asked_for_by_those():
    estimate = summary(
        Z[..., :2], names=["a", "b"], derived={"gap": lambda d: d["a"] - d["b"]}, var_names="b"
    )
    assert estimate.names == ("b", "gap")
    assert estimate["gap"].mean == pytest.approx((Z[..., 0] - Z[..., 1]).mean())


@pytest.mark.parametrize(
    ("derived", "message"),
    [
        ({"c": lambda d: d["b"][0] - d["b"][1]}, r"shape \(1000, 6\), and must begin \(2, 1000\)"),
        ({"c": lambda d: d["beta"]}, "asks for 'beta'; there are b"),
        ({"b": lambda d: d["b"]}, "already a variable"),
        ({"c": lambda d: np.negative(d["b"], out=d["b"])}, "read-only"),
        ({"c": 3}, "must map names to functions"),
    ],
)
def test_a_wrong_function_is_named(derived, message):
    with pytest.raises(ValueError, match=message):
        summary({"b": Z}, derived=derived)
