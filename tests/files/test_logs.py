"""Steps, weights and resumed runs, in logs made here."""

import bz2
import gzip
import io
import lzma
import pickle
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamcv import StopRule
from tests.support import (
    assert_same,
    autoregression,
    codes,
    command,
    drained,
    fed,
    followed,
    follower,
    last_json,
    warning,
)

X, Y = (autoregression(np.random.default_rng(seed), 600, 0.5, 2) for seed in (1, 2))
STEPS = 50 * np.arange(600)


def text(header, *columns, delimiter="\t", end="\n"):
    rows = zip(*(np.asarray(column).tolist() for column in columns), strict=True)
    return f"{header}\n" + "".join(delimiter.join(map(str, row)) + end for row in rows)


def expected(*chains, names=("posterior", "mu")):
    return fed(*((chain,) for chain in chains), names=names).get()


@pytest.fixture
def read(tmp_path):
    def read(content, name="run.log", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return followed(tmp_path / name, tell=read.remarks.append, **options)

    read.remarks = []
    return read


BEAST = text("# BEAST v1.10.4\n# Generated\nstate\tposterior\tmu", STEPS, *X.T)
LOGS = {
    "a BEAST log. Not targets: state": BEAST,
    "a BEAST log. Not targets: Sample": text(
        "#model:\n" + "#<x/>\n" * 3000 + "Sample\tposterior\tmu\t", STEPS, *X.T, end="\t\n"
    ),
    "a MrBayes log. Not targets: Gen": text("[ID: 12]\nGen\tposterior\tmu", STEPS, *X.T),
    "a table. Not targets: iter": text("\x1b[1;32miter\x1b[0m\tposterior\tmu", STEPS, *X.T),
    "a table": text("posterior,,mu", X[:, 0], np.arange(600), X[:, 1], delimiter=","),
    "a table. Not targets: ITER": text(
        "posterior,ITER,mu", X[:, 0], STEPS + 501, X[:, 1], delimiter=","
    ),
    "a table. Not targets: draw": text("chain\tdraw\tposterior\tmu", 0 * STEPS, STEPS // 50, *X.T),
}


@pytest.mark.parametrize("remark", LOGS)
def test_the_format_is_named_and_its_counter_is_no_target(read, remark):
    estimate = read(LOGS[remark])
    assert_same(estimate, expected(X))
    assert remark in read.remarks[0]
    assert codes(estimate) == codes(expected(X))


@pytest.mark.parametrize("name", ["state", "weight", "Iteration", "energy"])
@pytest.mark.parametrize("seed", range(4))
def test_a_parameter_with_the_name_of_a_counter_stays_one(read, name, seed):
    rng = np.random.default_rng(seed)
    climb = np.minimum(np.cumsum(rng.random(600) < 0.5), 40) + 1
    values = [rng.integers(1, 4, 600), rng.gamma(3, size=600), climb, np.ones(600)][seed]
    estimate = read(text(f"{name}\tmu", values, X[:, 0]))
    assert (estimate.n, estimate.names) == (600, (name, "mu"))
    assert estimate.plain[0] == pytest.approx(values.mean())
    assert ("unclear_table" in codes(estimate)) is (name == "weight")


def test_flags_override_each_guess(read, tmp_path):
    assert read(BEAST, roles={"step": "none"}).names == ("state", "posterior", "mu")
    assert read(BEAST, select=("state",)).names == ("state",)
    (path := tmp_path / "t.csv").write_text(
        text("t\trun\tn\tx", [0, 0, 1, 1, 1], [*"ababa"], [1, 2, 3, 1, 9], range(5))
    )
    flags = "--step", "t", "--chain", "run", "--weight", "n", "--format", "table"
    result = command("follow", path, "--once", "--json", *flags)
    found = last_json(result)
    assert [chain["n"] for chain in found["chains"].values()] == [4, 3]
    assert found["targets"]["x"]["plain"] == pytest.approx(11 / 7)
    assert "t.csv is a table. Not targets: t (the step); n (" in result.stderr
    with pytest.raises(ValueError, match="--step names no column"):
        read(BEAST, roles={"step": "Gen"})


COBAYA = "#  weight minuslogpost posterior mu minuslogprior chi2"
WEIGHTS = np.random.default_rng(0).geometric(0.3, 600)


def cobaya(weights=WEIGHTS, temperature=1):
    chi2 = (X**2).sum(axis=1)
    return text(
        COBAYA, weights, (3 + chi2 / 2) / temperature, *X.T, 0 * chi2 + 3, chi2, delimiter="  "
    )


def test_a_row_of_cobaya_stands_for_its_weight_in_steps(read):
    heavy = WEIGHTS + 300_000 * (np.arange(600) == 5)
    for weights in (WEIGHTS, heavy):
        assert_same(
            read(cobaya(weights), select=("posterior", "mu")), expected(X.repeat(weights, 0))
        )
    assert read(cobaya(), roles={"weight": "none"}).n == 600


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            cobaya(np.r_[WEIGHTS[:-1], 0.5]),
            "line 601: its weight is not a count of steps. Importance",
        ),
        (cobaya(temperature=2), "a temperature of 2"),
        (text("mu\t.log_weight", *X.T), "'.log_weight' holds weights"),
        ("[ID: 1]\nGen\tMove$acc_run1\n0\t0.5\n", ".mcmc file"),
        ("#NEXUS\nbegin trees;\n", "NEXUS file"),
        (BEAST + "NA\t1\t2\n", "line 604: its step is not a whole number"),
        (BEAST + "30.050\t1\t2\n", "line 604: its step is not a whole number"),
        ("chain,x\na,1\na,2\nTotal,3\n", "line 4: the row 'Total' is no draw"),
        (",x\n1,1\n2,2\nMean,1.5\n", "line 4: the row 'Mean' is no draw"),
        ('chain,x\n"a\nb",1\n', "line 2: a quoted cell goes on past the end"),
    ],
    ids=lambda value: value[:20],
)
def test_what_would_be_misread_is_refused_for_its_cause(read, content, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(content)


def revbayes(*parts):
    """Each part is some steps and their rows."""
    steps, rows = map(np.concatenate, zip(*parts, strict=True))
    return text("Iteration\tPosterior\tmu", steps, *rows.T)


RESUMED = {
    "from a checkpoint": ([(STEPS[:400], X[:400]), (STEPS[250:], X[250:])], [X], "rows_repeated"),
    "with other draws": (
        [(STEPS[:400], X[:400]), (STEPS[250:], Y[250:])],
        [np.r_[X[:400], Y[400:]]],
        "rows_repeated",
    ),
    "at the last step": ([(STEPS[:400], X[:400]), (STEPS[399:], X[399:])], [X], "rows_repeated"),
    "from the start": ([(STEPS[:300], X[:300]), (STEPS, X)], [X], "rows_repeated"),
    "and cut short": ([(STEPS, X), (STEPS[:5], X[:5])], [X], "rows_repeated"),
    "another run": ([(STEPS, X), (STEPS, Y)], [X, Y], "restarted"),
    "from one state": (
        [(STEPS, X), (STEPS, np.r_[X[:1], Y[1:]])],
        [X, np.r_[X[:1], Y[1:]]],
        "restarted",
    ),
    "and the first again": ([(STEPS, X), (STEPS, Y), (STEPS, X)], [X, Y], "restarted"),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", RESUMED)
@given(st.lists(st.integers(0, 9000), max_size=4))
def test_a_repeated_draw_counts_once_and_another_run_is_another_chain(
    tmp_path_factory, case, sizes
):
    (parts, chains, code), path = RESUMED[case], tmp_path_factory.mktemp("log") / "run.log"
    content, files = revbayes(*parts), follower(path, once=False)
    for end in [*np.cumsum(sizes) * 3, None]:
        path.write_text(content[:end])
        files.look_for_files()
        files.advance()
    estimate = drained(files)
    files.close()
    assert [chain.n for chain in estimate.chains.values()] == list(map(len, chains))
    np.testing.assert_allclose(estimate.plain, np.vstack(chains).mean(axis=0))
    assert code in codes(estimate)


def test_runs_that_share_a_file(read):
    steps, both = STEPS.repeat(2), np.stack([X, Y], axis=1).reshape(-1, 2)
    labelled = read(text("Iteration\tReplicate_ID\tposterior\tmu", steps, [0, 1] * 600, *both.T))
    assert_same(labelled, expected(X, Y))
    unlabelled = read(text("iter\tposterior\tmu", steps, *both.T))
    assert (unlabelled.n, unlabelled.names) == (1200, ("posterior", "mu"))
    assert "mixed_runs" in StopRule(mcse=1).waiting_for(unlabelled)
    assert_same(read(BEAST + text("state\tposterior\tmu", STEPS, *Y.T)), expected(X, Y))


def test_draws_that_come_again_under_new_steps_hold_back_a_stop(read, tmp_path):
    first = read(BEAST)
    (tmp_path / "next.log").write_text(
        text("state\tposterior\tmu", STEPS, *np.r_[X[500:], Y[100:]].T)
    )
    both = followed(tmp_path / "run.log", tmp_path / "next.log")
    assert ("repeated_draws" in codes(first), "repeated_draws" in codes(both)) == (False, True)
    assert "repeated_draws" in StopRule(mcse=1).waiting_for(both)


@pytest.mark.parametrize("kinds", [2, 30, 3000])
def test_discrete_and_sticky_draws_do_not_seem_to_come_again(read, kinds):
    rng = np.random.default_rng(0)
    values = (rng.integers(kinds, size=30_000) / 7).repeat(rng.integers(1, 4, 30_000))
    assert "repeated_draws" not in codes(read(text("x", values)))


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ("lp__,divergent__", (0, 1)),
        ("step_size,numerical_error", ("false", "true")),
        ("Step Size,Numerical Error", ("FALSE", "TRUE")),
        ("energy,diverging", ("False", "True")),
        ("\"('sample_stats', 'x')\",\"('sample_stats', 'diverging')\"", ("False", "True")),
    ],
)
def test_divergences_are_counted_and_the_samplers_columns_left_out(read, names, words):
    flags = np.array(words)[(np.arange(600) % 40 == 7).astype(int)]
    estimate = read(text(f"posterior,mu,{names}", *X.T, Y[:, 0], flags, delimiter=","))
    assert_same(estimate, expected(X))
    assert estimate.chains["run"].divergences == 15


def test_tuning_rows_are_warm_up(read):
    tuning = np.arange(600) < 100
    estimate = read(text("posterior\tmu\ttune\tdiverging", *X.T, tuning, tuning))
    assert_same(estimate, expected(X[100:]))
    assert (estimate.chains["run"].warmup, estimate.chains["run"].divergences) == (100, 0)


@pytest.mark.parametrize(
    "names", ["X1.b.1.2.,X2.b.1.2.,X1.mu,X2.mu", '"1.b[1,2]","2.b[1,2]",1.mu,2.mu']
)
def test_a_draws_array_has_its_chains_side_by_side(read, names):
    columns = STEPS // 50 + 1, X[:, 0], Y[:, 0], X[:, 1], Y[:, 1]
    estimate = read(text(f'"",{names}', *columns, delimiter=","))
    assert_same(estimate, expected(X, Y, names=["b[1,2]", "mu"]))
    assert read("X1.1,X2.1\n1,2\n").names == ("X1.1", "X2.1")


def test_a_logs_last_line_is_not_used_until_it_is_ended(read):
    estimate = read(BEAST[:-10])
    assert (estimate.n, "incomplete_file" in codes(estimate)) == (599, True)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a,b\nkm,s\n1,2\n", "line 2: the names are taken from this line, though line 1"),
        ("X1.a,X2.a,X1.b\n1,2,3\n", "like those of a draws_array"),
        ("chain,x\nNORTH,1\nnorth,2\n", "'NORTH' and 'north' differ only in case"),
    ],
)
def test_what_is_unclear_is_said(read, content, cause):
    assert cause in warning(read(content), "unclear_table")


def test_controls_may_be_named_with_a_space(read):
    assert read("x,G X,Pg X,g force\n1,2,3,4\n").control_names == ("X",)


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
@pytest.mark.slow
def test_compressed_files(read, tmp_path, packer):
    data = BEAST.encode()
    packed = packer.compress(data[:999]) + packer.compress(data[999:])
    estimate = read(packed, "run.log.gz")
    assert_same(estimate, expected(X))
    assert list(estimate.chains) == ["run"]
    piped = command("follow", "--json", input=packed, text=False)
    assert last_json(piped)["n"] == 600

    cut = read(packed[:-200])
    assert "end early" in warning(cut, "incomplete_file")
    np.testing.assert_allclose(cut.plain, X[: cut.n].mean(axis=0))
    with pytest.raises(ValueError, match="damaged"):
        read(packed[:12] + bytes(reversed(packed[12:])))
    # It unpacks to far more than one read.
    assert read(packer.compress(b"x\n" + (b"0" * 99 + b"\n") * 50_000)).n == 50_000


def saved(save, *arguments):
    save(file := io.BytesIO(), *arguments)
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (saved(np.save, X), "a NumPy array"),
        (saved(np.savez, X), "a NumPy archive"),
        (pickle.dumps(X), "a Python pickle"),
        (gzip.compress(b"X\n\0\0\0\3\0\4"), "an R data file"),
        (b"\x28\xb5\x2f\xfd1234", "compressed with zstd"),
        (X.tobytes(), "binary data of an unknown kind"),
        (STEPS.astype("i4").tobytes(), "binary data of an unknown kind"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_binary_file_is_named_for_what_it_is(read, content, kind):
    with pytest.raises(ValueError, match=f"it is {kind}, not text"):
        read(content)


def test_a_checkpoint_is_named_for_what_it_is(tmp_path):
    fed((X,)).save(tmp_path / "state")
    with pytest.raises(ValueError, match="streamcv report"):
        followed(tmp_path / "state")
