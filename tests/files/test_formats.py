"""What is particular to each program's files. `test_layouts` has a plain run of each."""

import re
import subprocess

import numpy as np
import pytest

from streamcv import summary
from tests.files.layouts import FILE_FOR_EACH_CHAIN, lines
from tests.support import assert_same, autoregression, codes, fed, followed, warning

X = autoregression(np.random.default_rng(0), 600, 0.5, 2)
COUNTS = np.random.default_rng(0).geometric(0.3, 600)


def getdist(folder, name="run_1.txt", root="run", weights=COUNTS):
    (folder / f"{root}.paramnames").write_text("a \t \\alpha\nb* \t b # derived\n")
    np.savetxt(folder / name, np.c_[weights, X[:, 0] ** 2, X])
    return folder / name


@pytest.mark.extras
def test_getdist_agrees_with_its_own_reader(tmp_path):
    from getdist import MCSamples, loadMCSamples

    saved = MCSamples(samples=X, weights=COUNTS, loglikes=X[:, 0] ** 2, names=["a", "b*"])
    saved.saveAsText(str(tmp_path / "run"))
    theirs, ours = loadMCSamples(str(tmp_path / "run")), summary(tmp_path, select=["a", "b"])
    np.testing.assert_allclose(ours.plain, theirs.getMeans())
    np.testing.assert_allclose(ours.sd, np.sqrt(theirs.getVars()), rtol=1e-3)


def test_montepython_has_its_own_names_and_says_when_it_adapts(tmp_path):
    for chain in (1, 2):
        path = getdist(tmp_path, f"2026-01-02_900__{chain}.txt", "2026-01-02_900_", COUNTS + chain)
    rows = path.read_text().splitlines(keepends=True)
    path.write_text("".join([*rows[:9], "# After 9 accepted steps: update proposal\n", *rows[9:]]))
    estimate = followed(tmp_path, select=("a", "b"))
    assert_same(
        estimate, fed(*((X.repeat(COUNTS + c, 0),) for c in (1, 2)), names=["a", "b"]).get()
    )
    assert "__2.txt, line 10: the proposal was last changed" in warning(estimate, "adapted")


def test_what_getdist_can_hold_that_is_no_chain(tmp_path):
    def refused(path, cause):
        with pytest.raises(ValueError, match=cause):
            followed(path)

    refused(
        getdist(tmp_path, weights=COUNTS / 7), "line 1: its weight.*Importance weights and nested"
    )
    refused(getdist(tmp_path, "run_equal_weights.txt"), "MultiNest or PolyChord")
    path = getdist(tmp_path)
    for setting, cause in (("sampler=nested", "nested sample"), ("temperature = 2", "of 2, so")):
        (tmp_path / "run.properties.ini").write_text(setting)
        refused(path, cause)
    (tmp_path / "run.properties.ini").unlink()
    (tmp_path / "run.paramnames").write_text("a\n")
    refused(path, "line 1: it has 4 values, but run.paramnames, with the first two, has 3 names")


def cosmosis(folder, *settings):
    header = "#p--a\tp--b" + "".join(f"\n#{each}" for each in settings)
    (folder / "out.txt").write_text(lines([header], X.tolist(), "\t") + "#complete=1\n")
    return folder / "out.txt"


@pytest.mark.parametrize(
    ("gap", "comment"), [("\t", "## END_OF_INI"), ("\t", "# run two"), (" ", "## END_OF_INI")]
)
def test_a_later_comment_with_a_word_for_each_column_is_not_the_header(tmp_path, gap, comment):
    rows = "".join(f"{step % 2}.5{gap}{step % 4}.5\n" for step in range(40))
    (path := tmp_path / "chain.txt").write_text(f"#p--x{gap}p--y\n#n_varied=2\n{comment}\n{rows}")
    estimate = followed(path)
    assert (estimate.names, estimate.mean.tolist()) == (("p--x", "p--y"), [1, 2])


def test_cosmosis_says_how_many_walkers_it_has(tmp_path):
    estimate = followed(cosmosis(tmp_path, "sampler=emcee", "n_varied=2", "walkers=12"))
    assert_same(estimate, fed((X,), names=["p--a", "p--b"], walkers=12).get())


@pytest.mark.parametrize(
    ("sampler", "cause"), [("polychord", "Importance weights"), ("grid", "not a chain's steps")]
)
def test_cosmosis_has_samplers_that_make_no_chain(tmp_path, sampler, cause):
    with pytest.raises(ValueError, match=f"{sampler} sampler.*{cause}"):
        followed(cosmosis(tmp_path, f"sampler={sampler}"))


@pytest.mark.parametrize(
    ("names", "columns"),
    [
        ("log_weight", [X[:, 1]]),
        ("logwt,logvol", X.T),
        ("weight", [COUNTS / COUNTS.sum()]),
        ("weights,logL", [COUNTS / 7, np.sort(X[:, 1])]),
    ],
)
def test_weighted_samples_are_refused_by_name(tmp_path, names, columns):
    np.savetxt(
        path := tmp_path / "t.csv",
        np.column_stack([X[:, 0], *columns]),
        header=f"x,{names}",
        delimiter=",",
    )
    with pytest.raises(ValueError, match=r"nested sampling.*name it in select="):
        summary(path)
    assert summary(path, select=["x", *names.split(",")]).n == 600
    assert followed(path, roles={"weight": "none"}).n == 600


REVBAYES = ["Iteration", "Posterior", "x"]


def test_revbayes_with_a_vector_that_changes_its_size(tmp_path):
    rows = [[t, *row, *[7] * (1 + t % 3)] for t, row in enumerate(X.tolist())]
    (path := tmp_path / "run.log").write_text(lines([*REVBAYES, "v[1]", "v[2]"], rows, "\t"))
    assert_same(estimate := followed(path), fed((X,), names=REVBAYES[1:]).get())
    assert "line 2: the row is of another length" in warning(estimate, "ignored_columns")

    rows = [[t, 1.5, f"{2.5:.60f}", *[7] * (2 + (t == 99_999))] for t in range(100_000)]
    path.write_text(lines([*REVBAYES, "v[1]", "v[2]"], rows, "\t"))
    with pytest.raises(ValueError, match=re.escape("line 100001: the row is of another length")):
        followed(path)
    assert followed(path, select=("x",)).n == 100_000


def test_a_folder_gives_the_log_of_revbayes_and_not_its_trees(tmp_path):
    rows = [[t, *row] for t, row in enumerate(X.tolist())]
    (tmp_path / "run.log").write_text(lines(REVBAYES, rows, "\t"))
    trees = [[*row[:2], "(A:0.1,B:0.2)[&index=3]:0.0;"] for row in rows]
    (tmp_path / "run.trees").write_text(lines([*REVBAYES[:2], "psi"], trees, "\t"))
    assert (followed(tmp_path).names, codes(followed(tmp_path))) == (
        ("Posterior", "x"),
        codes(followed(tmp_path / "run.log")),
    )


def test_maximum_likelihood_by_bayestraits_is_refused(tmp_path):
    (tmp_path / "a.Log.txt").write_text("Options:\nSeed:  1\nTree No\tLh\tq\t\n1\t-9.5\t2.5\t\n")
    with pytest.raises(ValueError, match="maximum likelihood"):
        followed(tmp_path / "a.Log.txt")


@pytest.mark.extras
@pytest.mark.parametrize("more", ["", "monitor deviance"])
def test_what_jags_pools_over_its_chains_is_no_chain(tmp_path, more):
    (tmp_path / "m.bug").write_text("model { mu ~ dnorm(0, 1e-6); y ~ dnorm(mu, 4) }")
    (tmp_path / "data.R").write_text("y <- 5\n")
    script = "load dic\nmodel in m.bug\ndata in data.R\ncompile, nchains(2)\ninitialize\nupdate 9\n"
    (tmp_path / "run").write_text(f"{script}monitor mu\n{more}\nmonitor pD\nupdate 999\ncoda *\n")
    subprocess.run(["jags", "run"], cwd=tmp_path, check=True, capture_output=True)
    for place in (tmp_path / "CODAindex.txt", tmp_path, tmp_path / "CODAchain*"):
        estimate = followed(place)
        assert list(estimate.chains) == ["CODAchain1", "CODAchain2"]
        assert abs(estimate.mean[0] - 5) < 5 * estimate.mcse[0] < 0.1
    assert followed(tmp_path / "CODAindex0.txt").names == ("pD",)


@pytest.mark.parametrize("program", ["CosmoSIS", "G-PhoCS", "PhyloBayes"])
@pytest.mark.parametrize(
    "saved",
    [
        lambda cells: ",".join(f'"{cell}"' for cell in cells),
        lambda cells: ";".join(cells) + ";",
        lambda cells: "\t".join([cells[1], cells[0], *cells[2:]]),
    ],
    ids=["quoted", "semicolons", "reordered"],
)
def test_a_log_that_a_spreadsheet_has_saved_gives_the_same(tmp_path, program, saved):
    text = FILE_FOR_EACH_CHAIN[program](autoregression(np.random.default_rng(1), 200, 0.5, 3))
    again = [saved(line.split("\t")) if "\t" in line else line for line in text.split("\n")]
    (tmp_path / "first.txt").write_text(text)
    (tmp_path / "again.txt").write_text("\n".join(again))
    first, second = (summary(tmp_path / name) for name in ("first.txt", "again.txt"))
    assert dict(zip(second.names, second.mean, strict=True)) == pytest.approx(
        dict(zip(first.names, first.mean, strict=True))
    )


@pytest.mark.parametrize("last", ["-7", ""])
def test_the_empty_cell_in_a_gphocs_row_shifts_no_name(tmp_path, last):
    rows = ([t, a, "", b, last] for t, (a, b) in enumerate(X.tolist()))
    path = tmp_path / "trace.log"
    path.write_text(lines(["Sample", "theta", "Data-ld-ln", "Full-ld-ln"], rows, "\t"))
    estimate = summary(path, select=["theta", "Data-ld-ln"])
    np.testing.assert_allclose(estimate.plain, X.mean(axis=0))


@pytest.mark.parametrize(
    ("above", "unclear"),
    [("## a b", False), ("### a b\n# seed: 3", False), ("# a b\n## my remark", True)],
)
def test_names_may_follow_several_hash_marks(tmp_path, above, unclear):
    np.savetxt(tmp_path / "draws.txt", X, header=above, comments="")
    estimate = summary(tmp_path / "draws.txt")
    assert estimate.names == ("a", "b") and ("unclear_table" in codes(estimate)) == unclear


@pytest.mark.parametrize("label", ["first", "chain{}", "{}  0.25"])
def test_a_first_row_with_a_label_is_not_taken_for_the_names(tmp_path, label):
    rows = [[label.format(t % 2), *row] for t, row in enumerate(X.tolist())]
    (path := tmp_path / "draws.csv").write_text(lines(rows[0], rows[1:], ","))
    with pytest.raises(ValueError, match="line 1: there are numbers where the column names"):
        summary(path)
    path.write_text(lines(["kind", "0.5", "1.5"], rows, ","))
    assert summary(path).names == ("0.5", "1.5")
