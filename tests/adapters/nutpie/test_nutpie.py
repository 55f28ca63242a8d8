import inspect
import time

import numpy as np
import pytest
from scipy import stats

from streamcv import StopRule, summary
from streamcv.adapters import pymc
from streamcv.adapters.nutpie import Monitor
from tests.adapters.checks import (
    EXACT,
    assert_agree,
    assert_finite_differences,
    assert_has_the_exact_summary,
    assert_plain_and_right,
    cut_mean,
    labelled_model,
)
from tests.support import assert_same, codes, final

pytestmark = pytest.mark.extras
QUIET = {"chains": 2, "seed": 1, "progress_bar": False}
LONG = 2_000_000  # A chain can make 150,000 draws a second.


@pytest.fixture(scope="module")
def nutpie():
    import nutpie

    return nutpie


@pytest.fixture(scope="module")
def pm():
    import pymc

    return pymc


@pytest.fixture(scope="module")
def compiled(nutpie, pm):
    return nutpie.compile_pymc_model(labelled_model(pm))


def test_live_published_and_afterwards(nutpie, compiled, subscriber, gradients):
    with Monitor(subscriber.address) as monitor:
        trace = monitor.sample(compiled, **QUIET)
    estimate = monitor.get()
    assert sorted(estimate.names) == sorted(EXACT)
    assert_has_the_exact_summary(estimate, EXACT)
    assert_same(final(subscriber), estimate)
    assert {(c.n, c.steps, c.total) for c in estimate.chains.values()} == {(1000, 1400, 1400)}
    assert_finite_differences(
        gradients, lambda z: [9, 5, 9] @ z - 2 * np.exp(z[:2]).sum() - 24 * np.log1p(np.exp(z[2]))
    )
    assert_agree(summary(trace), estimate)
    assert_has_the_exact_summary(summary(trace), EXACT)
    alone = nutpie.sample(compiled, **QUIET)
    np.testing.assert_array_equal(trace.posterior["rate"], alone.posterior["rate"])
    assert "store_gradient" in str(summary(alone))


def test_a_stop_ends_the_run_and_keeps_the_trace(compiled):
    monitor = Monitor(until=StopRule(relative=0.005))
    trace = monitor.sample(compiled, draws=LONG, cores=2, **QUIET)
    assert monitor.should_stop
    assert 0 < monitor.get().n <= summary(trace, order=0).n < 2 * LONG
    assert_has_the_exact_summary(monitor.get(), EXACT)


def test_a_stop_does_not_wait_for_the_next_look(compiled):
    class WithALongTrace(Monitor):
        def _look(self, *arguments):
            super()._look(*arguments)
            if min(self._taken, default=0) < 5000:
                return 0
            # The draws meet the goal, but no refresh is due, and the next look is hours away.
            self._loop._next_refresh = time.monotonic() + 0.1
            return 600

    monitor = WithALongTrace(until=StopRule(relative=0.05))
    trace = monitor.sample(compiled, draws=LONG, cores=2, **QUIET)
    assert 0 < trace.posterior.sizes["draw"] < LONG


def test_the_check_sees_data_that_were_swapped_in(compiled):
    (monitor := Monitor()).sample(compiled.with_data(exposure=[3.0, 1.0]), **QUIET)
    assert_has_the_exact_summary(monitor.get(), {"rate[north]": stats.gamma(9, scale=0.25)})
    assert monitor._buffer.chains.current()[0].gradient == "checked"


def test_a_wall_in_the_model_in_context(pm):
    with pm.Model():
        pm.Potential("hard_bound", pm.math.switch(pm.Normal("x") > -2.5, 0, -np.inf))
        trace = (monitor := Monitor()).sample(**QUIET)
    assert_plain_and_right(estimate := monitor.get(), cut_mean(-2.5), "hard bound in x")
    counted = sum(chain.divergences for chain in estimate.chains.values())
    assert counted == trace.sample_stats["diverging"].sum() > 0


def python_model(nutpie, density):
    variables = [np.dtype(float)], [(2,)], ["x"]
    expand = lambda *_: lambda x: {"x": x.copy()}  # noqa: E731
    return nutpie.compiled_pyfunc.from_pyfunc(2, lambda: density, expand, *variables)


def test_a_model_of_python_functions_and_an_unadjusted_kernel(nutpie, tmp_path):
    import nutpie.compiled_pyfunc

    model = python_model(nutpie, lambda x: (-x @ x / 2, -x))
    (monitor := Monitor()).sample(model, **QUIET)
    assert_has_the_exact_summary(monitor.get(), {"x[1]": stats.norm()})
    assert monitor._buffer.chains.current()[0].gradient == "checked"
    if "sampler" not in inspect.signature(nutpie.sample).parameters:
        return  # It has no MCLMC yet.
    trace = (monitor := Monitor()).sample(model, sampler="mclmc", **QUIET)
    store = nutpie.zarr_store.LocalStore(str(tmp_path))
    stored = nutpie.sample(model, sampler="mclmc", zarr_store=store, **QUIET)
    for estimate in (monitor.get(), summary(trace), summary(stored), summary(tmp_path)):
        assert ("biased_kernel" in codes(estimate), estimate.control_names) == (True, ())


def test_the_callback_says_when_it_displaces_nutpie(pm, caplog):
    pymc.Monitor(model=labelled_model(pm))
    assert ("in place of nutpie" in caplog.text) is not pm.__version__.startswith("5.")
