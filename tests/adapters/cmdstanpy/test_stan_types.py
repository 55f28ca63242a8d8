"""Each of Stan's kinds of variable, through the real compiler and sampler."""

import json
import math
import subprocess

import pytest
from scipy import stats

from benchmarks import cmdstan
from streamcv import StopRule, summary
from tests.adapters.checks import assert_agree, assert_has_the_exact_summary, cut_mean
from tests.support import codes, followed, warning

pytestmark = pytest.mark.extras
# A correlation under LKJ(η) in three dimensions is Beta(η + 1/2, η + 1/2) on (−1, 1).
CORRELATION = stats.beta(3.5, 3.5, -1, 2)
SMOOTH = {
    "p_rate": stats.gamma(5),
    "level": stats.norm(100, 10),
    "pair.2": stats.skewnorm(1),
    "effects.3": stats.norm(),
    "Omega.2.1": CORRELATION,
    "both:2": stats.beta(4, 2),
    "z.imag": stats.norm(2),
}
# Each is a curved function of several coordinates, so its quantiles gain far less than its mean.
CURVED = {
    "shares.1.2": stats.beta(3, 7),
    "shares.2.1": stats.beta(2, 8),
    "Sigma.2.2": stats.chi2(8),
}
HARD = {
    "direction.3": stats.uniform(-1, 2),
    "Omega.3.2": CORRELATION,
    "predicted": stats.norm(100, 125**0.5),
}
MEANS = {"g_below": 2.5, "count": 5, "high": stats.norm.sf(1)}


def sample(folder, fault=0):
    (data := folder / "data.json").write_text(json.dumps({"fault": fault}))
    arguments = cmdstan.arguments(data, folder, 1, "num_chains=4", model="types")
    subprocess.run(arguments, check=True, capture_output=True)
    return folder


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return sample(tmp_path_factory.mktemp("types"))


def test_every_kind_has_its_exact_summary(run):
    estimate = followed(run)
    assert_has_the_exact_summary(estimate, SMOOTH, gain=100)
    assert_has_the_exact_summary(estimate, CURVED, gain=100, tail_gain=False)
    assert_has_the_exact_summary(estimate, HARD, gain=1, tail_gain=False)
    targets = estimate.to_dict()["targets"]
    for name, truth in MEANS.items():
        assert abs(targets[name]["mean"] - truth) < 4 * targets[name]["mcse"]
    assert "undefined" in warning(estimate, "non_finite")


def test_the_zeros_of_a_cholesky_factor_do_not_hold_back_a_stop(run):
    estimate = followed(run, select=("L", "Omega"))
    assert not codes(estimate) & {"stuck", "constant"}
    assert StopRule(relative=0.05).met(estimate)


def test_a_fit_of_cmdstanpy_gives_the_same(tmp_path):
    import cmdstanpy

    model = cmdstanpy.CmdStanModel(exe_file=cmdstan.program("types"))
    options = {"seed": 1, "chains": 2, "output_dir": tmp_path, "show_progress": False}
    fit = model.sample({"fault": 0}, save_diagnostics=True, **options)
    select = ("shares", "both", "z")
    estimate = summary(fit, select=select)
    assert_agree(estimate, followed(tmp_path, select=select))
    assert len(estimate.names) == 10
    assert (estimate.vrf > 100).all()


@pytest.mark.parametrize(
    ("fault", "truth"),
    [
        pytest.param(1, cut_mean(-1), id="a bound that is not declared"),
        pytest.param(2, stats.halfnorm.mean() * (math.e - 1) / (math.e + 1), id="a jump"),
    ],
)
def test_a_density_that_is_not_smooth_gets_the_plain_mean(tmp_path, fault, truth):
    estimate = followed(sample(tmp_path, fault), select=("x",))
    assert "pg_mismatch" in codes(estimate)
    assert estimate.method == ("plain",)
    assert abs(estimate.mean - truth) < 4 * estimate.mcse
