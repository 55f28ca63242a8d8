import json
import threading
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from benchmarks import cmdstan
from streamcv import StopRule, Subscriber, summary
from streamcv.adapters.cmdstanpy import Monitor
from streamcv.gradients.learning.worker import Client
from tests.adapters.checks import assert_agree, assert_has_the_exact_summary
from tests.support import LOOPBACK, assert_same, codes, followed

pytestmark = pytest.mark.extras
QUIET = {"chains": 2, "seed": 1, "show_progress": False, "iter_warmup": 500}
EXACT = {"k": stats.norm(0, 5), "beta.2": stats.norm()}
SELECT = ("k", "m", "beta")


@pytest.fixture(scope="module")
def model():
    import cmdstanpy

    return cmdstanpy.CmdStanModel(exe_file=cmdstan.program())


@pytest.fixture
def data(tmp_path):
    """At time zero and with no waves, the data say nothing of the slope or of beta."""
    given = json.loads(cmdstan.write_data(tmp_path / "data.json").read_text())
    return given | {"t": [0] * given["T"], "X": [[0, 0]] * given["T"]}


def test_one_call_samples_and_monitors(model, data, subscriber, tmp_path):
    alone = model.sample(data, output_dir=tmp_path, **QUIET)
    with Monitor(subscriber.address, select=SELECT, label="a-") as monitor:
        fit = monitor.sample(model, data, output_dir=tmp_path, parallel_chains=1, **QUIET)
    np.testing.assert_array_equal(fit.draws(), alone.draws())
    estimate = monitor.get()
    assert [(name[:2], c.n, c.status) for name, c in estimate.chains.items()] == [
        ("a-", 1000, "done")
    ] * 2
    assert_has_the_exact_summary(estimate, EXACT)
    assert_same(subscriber.get(), estimate)
    assert_agree(summary(fit, select=SELECT), estimate)
    assert_agree(followed(tmp_path, select=SELECT), estimate)
    assert not codes(estimate) & {"incomplete_file", "different_data"}
    assert "name the data with data=" in summary(alone).hint
    assert monitor.to_arviz().posterior.sizes["chain"] == 2


@pytest.mark.parametrize(
    "options", [{}, {"thin": 3, "save_warmup": True}, {"chains": 1}], ids=["plain", "thin", "one"]
)
def test_a_stop_ends_cmdstan_and_keeps_a_usable_fit(model, data, options):
    import psutil

    monitor = Monitor(until=StopRule(relative=0.02), select=SELECT)
    fit = monitor.sample(model, data, iter_sampling=10**8, parallel_chains=2, **QUIET | options)
    # The open monitor may still have a child of its own, which learns the controls.
    running = {child.name() for child in psutil.Process().children()}
    assert monitor.should_stop and Path(model.exe_file).name not in running
    draws, estimate = fit.stan_variable("k"), monitor.get()
    assert len(draws) == len(estimate.chains) * min(chain.n for chain in estimate.chains.values())
    assert_has_the_exact_summary(estimate, EXACT)
    again = summary(fit, select="k")
    assert (again.plain, again.vrf > 20) == (pytest.approx(draws.mean()), True)
    assert not (codes(again) | codes(estimate)) & {"incomplete_file"}


def test_a_worker_that_gets_no_time_does_not_put_off_a_stop(model, data, monkeypatch):
    released, waited_in_vain, run = threading.Event(), threading.Event(), Client.run

    def starved(client, job):
        if not released.wait(60):
            waited_in_vain.set()
            released.set()
        return run(client, job)

    monkeypatch.setattr(Client, "run", starved)
    # Far more rows than the learner's buffer holds.
    with Monitor(until=StopRule(relative=0.006, targets="k"), select="k") as monitor:
        fit = monitor.sample(model, data, iter_sampling=10**8, parallel_chains=2, **QUIET)
        released.set()
        assert len(fit.stan_variable("k")) > 2 * 8192 and not waited_in_vain.is_set()


def test_a_monitor_elsewhere_stops_it(model, data):
    with Subscriber(LOOPBACK) as subscriber:
        subscriber.stop()
        with Monitor(subscriber.address, select="k") as monitor:
            fit = monitor.sample(model, data, iter_sampling=10**8, **QUIET)
    assert 0 < len(fit.stan_variable("k")) <= monitor.get().n


def test_a_fault_here_leaves_the_run_alone_and_one_in_the_run_is_raised(model, data):
    fit = (monitor := Monitor(select="typo")).sample(model, data, **QUIET)
    assert (fit.draws().shape[0], "adapter_failed" in codes(monitor.get())) == (1000, True)
    with pytest.raises(RuntimeError, match="Error during sampling"):
        Monitor().sample(model, data | {"T": 3}, **QUIET)
