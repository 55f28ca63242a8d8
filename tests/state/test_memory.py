"""What fits runs, and what does not is refused at once."""

import resource
import sys
import tracemalloc
from functools import partial

import numpy as np
import pytest

from benchmarks.wide import write_stan
from streamcv import ControlVariates, Publisher, Subscriber
from streamcv.state import Layout, memory
from tests.support import LOOPBACK, command, error_line, last_json, wait_for, warning


def capped():
    resource.setrlimit(resource.RLIMIT_AS, (1_500_000_000,) * 2)


@pytest.mark.slow
def test_files_that_cannot_fit_are_refused_in_one_line_and_select_cures_it(tmp_path):
    paths = [write_stan(tmp_path / f"{seed}.csv", 50_000, 2, seed) for seed in range(4)]
    result = command("follow", *paths, "--once", "--json", preexec_fn=capped)
    assert "4 chains of 50,000 targets" in error_line(result)
    assert ("--select" in result.stderr, result.stdout) == (True, "")
    cured = command("follow", *paths, "--once", "--json", "--select", "x.7", preexec_fn=capped)
    assert last_json(cured)["n"] == 8


def test_four_chains_of_50000_targets_are_let_in_under_4_gb():
    """benchmarks/wide.py shows that they then finish."""
    script = "from streamcv.state import *; memory.check(Layout(('',) * 50_000), 4)"
    limit = partial(resource.setrlimit, resource.RLIMIT_AS, (4 * 10**9,) * 2)
    result = command("-c", script, program=[sys.executable], preexec_fn=limit)
    assert (result.returncode, result.stderr) == (0, "")


def test_a_monitor_refuses_before_it_acknowledges():
    layout = Layout(tuple(map(str, range(50))))
    with Subscriber(LOOPBACK, max_memory=2 * memory.largest_size(layout)) as monitor:
        publisher = Publisher(monitor.address)
        publisher.publish_many(np.ones((10, 50)))
        assert "--select" in wait_for(lambda: warning(monitor.get(), "chain_refused"))
        with pytest.warns(RuntimeWarning, match="no monitor"):
            assert not publisher.close(timeout=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(("m", "k", "chains"), [(3000, 40, 1), (600, 0, 6), (20, 5, 60)])
def test_the_charge_covers_what_a_run_takes(m, k, chains):
    rng, estimator = np.random.default_rng(0), ControlVariates()
    f, g = rng.normal(size=(2, 64, m))
    tracemalloc.start()
    try:
        for _ in range(32):
            for chain in range(chains):
                estimator.update_many(
                    rng.permuted(f, axis=0), *[g[:, :k], 0 * g[:, :k]] * bool(k), chain=chain
                )
        estimate = estimator.get()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < memory.needed(Layout(estimate.names, estimate.control_names, k > 0), chains)
