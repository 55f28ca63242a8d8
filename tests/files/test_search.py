"""Folders and patterns, and the pairing of CmdStan's files."""

import gzip
import os

import numpy as np
import pytest

from streamcv import StopRule, summary
from streamcv.run import Loop
from tests.adapters.cmdstanpy.test_stan_files import run_files
from tests.support import assert_same, codes, command, drained, followed, follower, warning


def write_run(folder, output, diagnostic, seed, header=None):
    """`header` has the names that the files give for themselves."""
    paths, named = (folder / output, folder / diagnostic), header or (output, diagnostic)
    for path, text in zip(paths, run_files(seed), strict=False):
        path.parent.mkdir(exist_ok=True)
        path.write_text(
            text.replace("= out.csv", f"= {named[0]}").replace("= diag.csv", f"= {named[1]}")
        )
    return paths


NAMES = {
    "cmdstanpy 2": ("m-20261221014447_{}.csv", "m-20261221014447_diagnostic_{}.csv", None),
    "cmdstanpy 1": ("m-20261221014447_{}.csv", "m-20261221014447-diagnostic_{}.csv", None),
    "CmdStanR": ("m-202612210144-{}-5a3b2c.csv", "m-diagnostic-202612210144-{}-7f01.csv", None),
    "num_chains": ("out_{}.csv", "grad_{}.csv", ("/gone/out.csv", "/gone/grad.csv")),
    "lists": ("a{}.csv", "b{}.csv", (r"C:\r\a1.csv,C:\r\a2.csv", r"C:\r\b1.csv,C:\r\b2.csv")),
    "renamed": ("chain{}.csv", "other{}.csv", ("x.csv", "y.csv")),
}


@pytest.mark.parametrize("way", ["folder", "pattern", "shell"])
@pytest.mark.parametrize("names", NAMES)
@pytest.mark.slow
def test_files_are_found_and_paired(tmp_path, names, way):
    output, diagnostic, header = NAMES[names]
    pairs = [write_run(tmp_path, output.format(i), diagnostic.format(i), i, header) for i in (1, 2)]
    places = {
        "folder": [tmp_path],
        "pattern": [tmp_path / "*"],
        "shell": sorted(tmp_path.iterdir()),
    }
    (tmp_path / "data.csv").write_text("y\n1\n2\n")
    (tmp_path / "m_stdout_1.txt").write_text("method = sample\n")
    (tmp_path / "m").write_bytes(b"\x7fELF" + bytes(100))
    outputs, diagnostics = zip(*pairs, strict=True)
    estimate = followed(*places[way])
    assert_same(estimate, followed(*outputs, diagnostics=diagnostics))
    assert not codes(estimate) & {"ignored_files", "incomplete_file"}


def test_a_pattern_of_outputs_finds_diagnostic_files_elsewhere_and_packed(tmp_path):
    for path in write_run(tmp_path, "draws/out.csv", "grads/diag.csv", 1):
        path.with_suffix(".csv.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    np.testing.assert_allclose(followed(tmp_path / "draws/out*").mean, [3, 0, 1], atol=1e-12)


def test_a_diagnostic_file_left_by_another_run_is_not_used(tmp_path):
    write_run(tmp_path, "out.csv", "diag.csv", 1)
    (tmp_path / "diag.csv").write_text(run_files(2)[1])
    assert followed(tmp_path).control_names == ()


def test_only_the_newest_run_in_a_folder_is_read(tmp_path):
    for stamp in (20260102030405, 20260102030406):
        for chain in (1, 2):
            names = f"m-{stamp}_{chain}.csv", f"m-{stamp}_diagnostic_{chain}.csv"
            for path in write_run(tmp_path, *names, chain + stamp % 10 * 2):
                os.utime(path, (stamp % 10,) * 2)
    estimate = followed(tmp_path)
    assert list(estimate.chains) == ["m-20260102030406_1", "m-20260102030406_2"]
    assert "m-20260102030405_1.csv, m-20260102030405_2.csv" in warning(estimate, "ignored_files")


def test_files_that_appear_later_join_and_a_goal_waits_for_one_that_is_still_empty(tmp_path):
    files = follower(tmp_path / "run", once=False)
    assert not files.advance().ended
    (tmp_path / "run").mkdir()
    write_run(tmp_path / "run", "out_1.csv", "diag_1.csv", 1)
    (tmp_path / "run/out_2.csv").touch()
    assert (files.awaited(estimate := drained(files)), estimate.n) == (1, 200)
    assert "out_2.csv" in warning(estimate, "incomplete_file")
    write_run(tmp_path / "run", "out_2.csv", "diag_2.csv", 2)
    list(Loop(files, StopRule(mcse=1e-9), 60).updates(timeout=30))
    files.close()
    assert_same(files.estimate(), followed(tmp_path / "run"), keys=("plain", "ess"))
    assert files.estimate().control_names


@pytest.mark.slow
def test_monitoring_alone_names_the_option_that_would_gain(tmp_path):
    output, _ = write_run(tmp_path, "out.csv", "diag.csv", 1)

    def hints():
        shown = command("follow", output, "--once").stdout, str(summary(output))
        return [" ".join(text.split()) for text in shown]

    by_command, in_python = hints()
    assert "--diagnostic" in by_command
    assert "pass the run's folder" in in_python
    output.write_text(output.read_text().replace("= diag.csv", "=  (Default)"))
    by_command, in_python = hints()
    assert "--model" in by_command
    assert "model=" in in_python


def test_places_with_no_draws_and_tables_by_pattern(tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.csv").write_text("x\n1\n2\n")
    assert list(followed(tmp_path / "*.csv").chains) == ["a", "b"]
    for place, message in (
        (tmp_path, "give their names or a pattern"),
        (tmp_path / "*.log", "no file"),
    ):
        with pytest.raises(ValueError, match=message):
            followed(place)


def test_a_chain_that_lacks_its_diagnostic_file_is_named(tmp_path):
    write_run(tmp_path, "out_1.csv", "diag_1.csv", 1)
    write_run(tmp_path, "out_2.csv", "diag_2.csv", 2)[1].unlink()
    with pytest.raises(ValueError, match="only one has a diagnostic file"):
        followed(tmp_path)
