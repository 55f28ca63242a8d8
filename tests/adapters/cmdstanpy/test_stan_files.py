"""CmdStan's format, on files made here and public ones. test_cmdstan.py runs the real program."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamcv.run import Loop
from tests.support import assert_same, codes, followed, follower, shared, warning

TRAILER = "# \n#  Elapsed Time: 0.1 seconds (Warm-up)\n#                0.2 seconds (Total)\n# \n"


def run_files(seed=1, draws=200, warmup=25, thin=3, model="m", every=10**6):
    """An output and a diagnostic file for p_x ~ N(3, 1) and g_y ~ N(0, 1), and the draws."""
    saved = -(-warmup // thin)
    z = np.random.default_rng(seed).normal([3, 0], size=(saved + draws, 2))
    z[:saved] += 100
    own = np.column_stack(
        [-((z - [3, 0]) ** 2).sum(axis=1) / 2, np.ones(len(z)), np.arange(len(z)) % every == 0]
    )
    settings = {
        "stan_version_major": 2,
        "model": model,
        "method": "sample (Default)",
        "num_samples": draws * thin,
    }
    settings |= {"num_warmup": warmup, "save_warmup": "true", "thin": thin, "seed": seed}
    comments = "".join(f"# {key} = {value}\n" for key, value in settings.items())
    comments += "# output\n#   file = out.csv\n#   diagnostic_file = diag.csv\n"

    def text(names, *columns):
        lines = "".join(
            ",".join(map(repr, row)) + "\n" for row in np.column_stack([own, *columns]).tolist()
        )
        return f"{comments}lp__,stepsize__,divergent__,{names}\n{lines}{TRAILER}"

    return (
        text("p_x,g_y,sq.1", z, z[:, 1] ** 2),
        text("p_x,g_y,p_p_x,p_g_y,g_p_x,g_g_y", z, -z, z - [3, 0]),
        z[saved:],
    )


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def test_gradients_are_paired_and_saved_warm_up_is_skipped(write):
    output, diagnostic, z = run_files()
    estimate = followed(write("out.csv", output), diagnostics=[write("diag.csv", diagnostic)])
    assert estimate.names == ("p_x", "g_y", "sq.1")
    np.testing.assert_allclose(estimate.plain[:2], z.mean(axis=0))
    np.testing.assert_allclose(estimate.mean, [3, 0, 1], atol=1e-12)
    chain = estimate.chains["out"]
    assert (chain.n, chain.warmup, chain.total, chain.divergences, chain.status) == (
        200,
        9,
        209,
        0,
        "done",
    )


def test_divergences_are_counted_after_the_warm_up_and_leave_the_values_plain(write):
    output, diagnostic, z = run_files(every=50)
    estimate = followed(write("out.csv", output), diagnostics=[write("diag.csv", diagnostic)])
    assert estimate.chains["out"].divergences == 4
    np.testing.assert_allclose(estimate.mean[:2], z.mean(axis=0))


def test_without_a_diagnostic_file_it_monitors_the_selected_columns(write):
    path = write("out.csv", run_files()[0])
    estimate = followed(path, select=("sq", "lp__", "p_*"))
    assert (estimate.names, estimate.control_names) == (("lp__", "p_x", "sq.1"), ())
    with pytest.raises(ValueError, match="nothing is named 'tau'"):
        followed(path, select=("tau",))


@pytest.mark.slow
@given(st.lists(st.tuples(st.integers(0, 3000), st.integers(0, 3000)), max_size=8))
def test_files_that_appear_late_and_drift_apart_give_the_same_result(tmp_path_factory, growth):
    folder, texts = tmp_path_factory.mktemp("stan"), run_files()[:2]
    paths = folder / "out.csv", folder / "diag.csv"
    files = follower(paths[0], diagnostics=paths[1:], once=False)
    for ends in [*np.cumsum(growth, axis=0), (None, None)]:
        files.advance()
        for path, text, end in zip(paths, texts, ends, strict=True):
            path.write_text(text[:end])
    list(Loop(files, None, interval=60).updates(timeout=30))
    files.close()
    assert_same(
        files.estimate(),
        followed(paths[0], diagnostics=paths[1:]),
        1e-6,
        keys=("mean", "plain", "ess", "theta"),
    )


def test_a_killed_run_gives_its_whole_paired_rows_and_says_so(write):
    output, diagnostic, z = run_files()
    lines = diagnostic.splitlines(keepends=True)
    cut = "".join(lines[: 12 + 9 + 100]) + lines[12 + 9 + 100][:-4]
    estimate = followed(
        write("out.csv", output.removesuffix(TRAILER)), diagnostics=[write("diag.csv", cut)]
    )
    np.testing.assert_allclose(estimate.plain[:2], z[:100].mean(axis=0))
    assert "incomplete_file" in codes(estimate)


@pytest.mark.parametrize(
    ("output", "diagnostic", "given"),
    [
        ("out.csv", "out-diagnostic.csv", "out-diagnostic_1.csv"),
        ("out.csv", "out_diag.csv", "out_diag.csv"),
        ("out.csv", "diag.csv", "outcome.csv"),
        ("a/run.csv", "b/run.csv", "run_2.csv"),
        (r"C:\r\out_1.csv,C:\r\out_2.csv", r"C:\r\out_d1.csv,C:\r\out_d2.csv", "out_d2.csv"),
    ],
)
def test_a_diagnostic_file_is_known_whatever_it_is_called(write, output, diagnostic, given):
    text = run_files()[1].replace("= out.csv", f"= {output}").replace("diag.csv\n", "@\n")
    text = text.replace("diagnostic_file = @", f"diagnostic_file = {diagnostic}")
    with pytest.raises(ValueError, match="is a diagnostic file"):
        followed(write(given, text))


def test_an_output_file_whose_own_names_look_like_a_diagnostic_files(write):
    text = run_files()[0].replace("p_x,g_y,sq.1", "x,p_x,g_x")
    assert followed(write("out_2.csv", text)).names == ("x", "p_x", "g_x")


def test_a_coarsely_printed_coordinate_gives_no_controls_even_for_a_fine_target(write):
    z = np.random.default_rng(0).normal(1234.56789, 0.002, 2000)
    head, ones = "# stan_version_major = 2\nlp__,stepsize__,", np.ones((2, len(z)))

    def text(names, *columns):
        rows = np.char.mod("%.6g", np.vstack([ones, *columns]).T)
        return head + "\n".join([names, *map(",".join, rows), TRAILER])

    diagnostic = write("diag.csv", text("x,p_x,g_x", z, z, (z - 1234.56789) / 0.002**2))
    output = write("out.csv", text("x,gap", z, z - 1234.5))
    estimate = followed(output, diagnostics=[diagnostic], select=("gap",))
    assert estimate.method == ("plain",)
    assert "sig_figs" in warning(estimate, "fewer_controls")


def test_files_that_do_not_belong_together_are_refused(write, tmp_path):
    output = run_files()[0]
    out, other = write("out.csv", output), run_files(seed=2)[1]
    for diagnostics, message in [
        ([write("a.csv", other)], "one has seed = 1 and the other 2"),
        ([write("b.csv", other.replace("seed = 2", "seed = 1"))], "line 13: it does not belong"),
        ([write("c.csv", output)], "not a diagnostic file"),
        ([tmp_path / "a.csv", tmp_path / "b.csv"], "one --diagnostic for each file"),
    ]:
        with pytest.raises(ValueError, match=message):
            followed(out, diagnostics=diagnostics)
    with pytest.raises(ValueError, match="no such file"):
        followed(out, diagnostics=[tmp_path / "typo.csv"], once=False)
    for text, message in [
        (run_files(2, model="other")[0], "differ in model or columns"),
        (other, "is a diagnostic file"),
        (output.replace("sample (Default)", "variational"), "method=variational"),
        (output + output, "more after the end of the run"),
        (output.replace(",1.0,", ",one,", 1), "line 13: 'one' is not a number"),
        (output.replace(",1.0,", ",", 1), "line 13: it has 5 values for 6 columns"),
    ]:
        with pytest.raises(ValueError, match=message):
            followed(out, write("second.csv", text))


@pytest.mark.parametrize(
    ("name", "draws"),
    [
        ("cmdstan__bern_fitted_params_thin", 100),
        ("cmdstanpy__multidim_vars", 20),
        ("cmdstanpy__no_param_hmc_sample", 100),
        ("stan__bernoulli_no_samples", 0),
        ("stan__bernoulli_warmup", 1000),
        ("stan__fixed_param_output", 10),
        ("stanio__tuples_output_1_first10", 10),
    ],
)
def test_public_files_give_the_right_count_and_plain_means(name, draws):
    path = shared(f"stan-csv/{name}.csv")
    header, *lines = (
        line for line in path.read_text().splitlines() if line and not line.startswith("#")
    )
    targets = [column for column in header.split(",") if not column.endswith("__")]
    estimate = followed(path)
    assert (estimate.n, list(estimate.names)) == (draws, targets)
    means = (
        np.loadtxt(lines[-draws:], delimiter=",").mean(axis=0)[-len(targets) :] if draws else np.nan
    )
    np.testing.assert_allclose(estimate.plain, means, rtol=1e-12, atol=1e-12)


def test_a_nan_column_spoils_no_other(write):
    output, diagnostic, _ = run_files()
    lines = output.splitlines()
    lines[50] = lines[50].rpartition(",")[0] + ",-nan"
    estimate = followed(
        write("out.csv", "\n".join(lines)), diagnostics=[write("diag.csv", diagnostic)]
    )
    np.testing.assert_allclose(estimate.mean, [3, 0, np.nan], atol=1e-12)
