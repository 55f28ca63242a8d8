import numpy as np
import pytest
from scipy import stats

from streamcv import summary
from streamcv.adapters.pymc import Monitor
from tests.adapters.checks import (
    EXACT,
    SERIES,
    TIMES,
    assert_agree,
    assert_has_the_exact_summary,
    assert_plain_and_right,
    change_point_mean,
    labelled_model,
)
from tests.adapters.pymc.test_pymc import sample
from tests.support import assert_same

pytestmark = pytest.mark.extras


@pytest.fixture(scope="module")
def pm():
    import pymc

    return pymc


@pytest.fixture(scope="module")
def run(pm):
    with labelled_model(pm) as model:
        return model, sample(pm, monitor := Monitor(), discard_tuned_samples=False), monitor


def test_a_trace_and_its_file_give_what_the_live_adapter_did(run, tmp_path):
    model, trace, monitor = run
    estimate, live = summary(trace, model=model), monitor.get()
    assert_has_the_exact_summary(estimate, EXACT)
    assert_agree(estimate, live)
    assert estimate.chains["1"].warmup == 300
    assert "pass model=" in str(summary(trace))
    trace.to_netcdf(tmp_path / "trace.nc")
    assert_same(summary(tmp_path / "trace.nc", model=model), estimate)
    assert monitor.to_arviz().posterior.sizes["draw"] == 1000


@pytest.mark.parametrize("sampler", ["numpyro", "nutpie"])
def test_whichever_nuts_drew_it(pm, run, sampler):
    with run[0] as model:
        trace = sample(pm, None, nuts_sampler=sampler)
    assert_has_the_exact_summary(summary(trace, model=model), EXACT)


def test_a_model_that_did_not_draw_the_trace_is_refused(pm, run):
    model, trace, _ = run
    changed = labelled_model(pm)
    pm.set_data({"exposure": [1.0, 1.01]}, model=changed)
    with pytest.raises(ValueError, match="data for 'exposure' are not the trace's"):
        summary(trace, model=changed)
    with labelled_model(pm) as changed:
        pm.Potential("tilt", 0.01 * changed["p"])
    with pytest.raises(ValueError, match="did not draw this trace"):
        summary(trace, model=changed)
    with pytest.raises(ValueError, match="lacks the model's variable 'p'"):
        summary(trace.posterior["rate"], model=model)


def test_dependent_bounds_a_simplex_and_a_discrete_variable(pm):
    with pm.Model() as model:
        top = pm.Gamma("top", 6, 1)
        pm.Deterministic("share", pm.Uniform("under", 0, top) / top)
        pm.Dirichlet("simplex", [3, 4, 5])
        pm.Normal("mixed", pm.Bernoulli("coin", 0.5))
        trace = sample(pm, None)
    estimate = summary(trace, model=model)
    assert_has_the_exact_summary(estimate, {"top": stats.gamma(6), "share": stats.uniform()})
    # An element of a simplex is no coordinate, and the quantiles of such a target gain less.
    assert_has_the_exact_summary(estimate, {"simplex[2]": stats.beta(5, 7)}, tail_gain=False)
    assert (estimate.q95_mcse < summary(trace).q95_mcse)[estimate.names.index("simplex[2]")]
    assert abs(estimate.mean - 0.5)[estimate.names.index("mixed")] < 4 * estimate.mcse.max()


def test_named_dimensions(pm):
    from pymc import dims

    with pm.Model(coords={"group": ["a", "b"]}) as model:
        dims.HalfNormal("s", dims.as_xtensor(np.array([1.0, 2.0]), dims=("group",)))
        trace = sample(pm, None, nuts_sampler="pymc", target_accept=0.95)
    assert_has_the_exact_summary(summary(trace, model=model), {"s[b]": stats.halfnorm(scale=2)})


def test_a_change_point_is_found_afterwards_too(pm):
    with pm.Model() as model:
        pm.Normal("y", pm.math.switch(pm.Normal("tau", 5, 2) > TIMES, 0, 0.3), observed=SERIES)
        trace = sample(pm, None, nuts_sampler="pymc")
    assert_plain_and_right(summary(trace, model=model), change_point_mean(), "jumps as tau")
