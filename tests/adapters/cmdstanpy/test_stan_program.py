"""A run with no diagnostic file gains from its compiled program."""

import json
import shutil
import subprocess

import numpy as np
import pytest

from benchmarks import cmdstan
from streamcv import StopRule, summary
from streamcv.adapters.cmdstanpy import Monitor, stop
from tests.adapters.checks import assert_gains_as_much
from tests.support import assert_same_json, codes, command, error_line, last_json, warning

pytestmark = pytest.mark.extras
TYPES = ["p_rate", "g_below", "level", "pair", "shares", "effects", "L", "Sigma", "both", "z"]


def sample(folder, data, model, *more, digits=8):
    arguments = cmdstan.arguments(data, folder, 1, "adapt", "delta=0.95", *more, model=model)
    subprocess.run([*arguments, f"sig_figs={digits}"], check=True, capture_output=True)
    return folder / "out.csv"


def types_data(folder, fault=0):
    (folder / f"{fault}.json").write_text(json.dumps({"fault": fault}))
    return folder / f"{fault}.json"


@pytest.mark.parametrize("digits", [6, 8])
def test_each_constrained_type_gains_as_with_recorded_gradients(tmp_path, digits):
    path = sample(tmp_path, types_data(tmp_path), "types", digits=digits)
    rebuilt = summary(path, model=cmdstan.program("types"), select=TYPES)
    assert_gains_as_much(rebuilt, summary(tmp_path, select=TYPES))
    assert not codes(rebuilt) & {"bad_gradient", "pg_mismatch", "stuck"}


def test_other_data_or_another_program_are_refused(tmp_path):
    data = cmdstan.write_data(tmp_path / "data.json")
    path, given = sample(tmp_path, data, "trend", "save_warmup=1"), json.loads(data.read_text())
    estimate = summary(path, model=cmdstan.program(), data=given | {"y": np.array(given["y"])})
    assert_gains_as_much(estimate, summary(tmp_path))
    assert_same_json(
        last_json(command("follow", path, "--once", "--json", "--model", cmdstan.program())),
        estimate,
    )
    for model, other, cause in (
        ("trend", given | {"tau": 0.49}, "did not make these draws: its log density is not lp__"),
        ("trend", given | {"y": given["y"][:-1]}, "cannot start from the draws"),
        ("types", {"fault": 0}, "has the parameter p_rate, which the draws lack"),
    ):
        for draws in (path, tmp_path):
            with pytest.raises(ValueError, match=cause):
                summary(draws, model=cmdstan.program(model), data=other)
    data.unlink()
    with pytest.raises(ValueError, match="no longer there; name the data with data="):
        summary(path, model=cmdstan.program())
    source = cmdstan.program().with_suffix(".stan")
    assert "is Stan's source" in error_line(
        command("follow", path, "--once", "--model", source, "--data", path)
    )


@pytest.mark.parametrize(("fault", "cause"), [(1, "hard bound in x"), (2, "jumps as x")])
def test_the_program_gives_the_checks_on_the_density(tmp_path, fault, cause):
    path = sample(tmp_path, types_data(tmp_path, fault), "types")
    assert cause in warning(
        summary(path, model=cmdstan.program("types"), select="x"), "bad_gradient"
    )


def test_a_fit_needs_only_what_it_does_not_know(tmp_path):
    import cmdstanpy

    model, data = (
        cmdstanpy.CmdStanModel(exe_file=cmdstan.program()),
        cmdstan.write_data(tmp_path / "d.json"),
    )
    options = {"seed": 1, "chains": 1, "adapt_delta": 0.95, "show_progress": False}
    estimate = summary(
        model.sample(str(data), **options), derived={"gap": lambda d: d["k"] - d["m"]}
    )
    assert estimate["gap"].vrf > 10
    # cmdstanpy deletes the file that it writes a dict to.
    fit = model.sample(given := json.loads(data.read_text()), **options)
    assert "name the data with data=" in summary(fit).hint
    for arguments in ({"data": given}, {"model": model, "data": data}):
        np.testing.assert_allclose(
            summary(fit, **arguments).mean, estimate.mean[:-1], atol=estimate.mcse.max()
        )


def test_a_models_name_may_hold_any_word_and_a_profile_is_no_chain(tmp_path):
    import cmdstanpy

    program = shutil.copy(cmdstan.program(), tmp_path / "nfw_profile")
    data, rule = cmdstan.write_data(tmp_path / "d.json"), StopRule(relative=0.1)
    options = {
        "chains": 2,
        "parallel_chains": 2,
        "iter_sampling": 10**8,
        "adapt_delta": 0.95,
        "seed": 1,
    }
    with Monitor(until=rule, select="m", order=1) as monitor:
        model = cmdstanpy.CmdStanModel(exe_file=program)
        fit = monitor.sample(
            model, str(data), save_profile=True, show_progress=False, output_dir=tmp_path, **options
        )
    assert monitor.should_stop
    assert fit.draws().shape[0] > 0
    assert summary(tmp_path, order=0).n >= fit.draws().shape[0]
    # As a chain that has ended leaves, if its model has a profile block.
    (tmp_path / "m-profile-1.csv").write_text("name,thread_id,total_time\nall,1,0.5\n")
    again = stop.fit_so_far(sorted(tmp_path.glob("*.csv")), tmp_path / "again")
    assert again.draws().shape[2] == fit.draws().shape[2]
