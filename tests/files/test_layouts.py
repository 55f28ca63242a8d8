"""However a table is laid out, its result is the clean file's, or a message names the cause."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcv import StopRule, summary
from tests.files import layouts
from tests.files.layouts import LONG, NAMES, WIDE, lines, melted, shuffled, tidy
from tests.support import autoregression, codes, drained, followed, follower, warning

KEYS = "plain", "plain_mcse", "sd", "q5", "q95", "ess", "rhat", "rank_rhat"


def run(chains=2, length=150, seed=0):
    rng = np.random.default_rng(seed)
    return np.array([autoregression(rng, length, 0.7, 3) + np.r_[0, 5, -5] for _ in range(chains)])


def assert_is_the_run(estimate, draws):
    clean = summary(draws, names=NAMES)
    assert [chain.n for chain in estimate.chains.values()] == [draws.shape[1]] * len(draws)
    assert sorted(estimate.names) == sorted(NAMES)
    own = [estimate.names.index(name) for name in NAMES]
    for key in KEYS:
        np.testing.assert_allclose(getattr(estimate, key)[own], getattr(clean, key), 1e-9, 0)
    assert codes(estimate) == codes(clean)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "t.csv").write_text(content)
        return followed(tmp_path / "t.csv", tell=read.remarks.append, **options)

    read.remarks = []
    return read


@pytest.mark.parametrize("layout", layouts.ALL)
@settings(max_examples=3)
@given(chains=st.integers(2, 4), length=st.integers(120, 200), seed=st.integers(0, 99))
def test_one_run_in_every_layout_gives_one_result(tmp_path_factory, layout, chains, length, seed):
    draws = run(chains, length, seed)
    source = layouts.written(layout, draws, tmp_path_factory.mktemp("run"))
    # A program's log has a column of its own too.
    select = NAMES if layout in layouts.FILE_FOR_EACH_CHAIN else ()
    assert_is_the_run(summary(source, select=select, progress=False), draws)


@pytest.mark.extras
@pytest.mark.parametrize(
    "layout", ["a row for each draw", "ggmcmc", "NIMBLE", "shuffled", "xarray"]
)
def test_a_data_frame_goes_the_way_of_its_file(tmp_path, layout):
    import pandas as pd
    import polars as pl

    path = layouts.written(layout, draws := run(), tmp_path)
    frame = pd.read_csv(path, float_precision="round_trip")
    frame.set_index(list(frame.columns[:2])).to_parquet(tmp_path / "indexed")
    for each in (frame, frame.set_index(list(frame.columns[:2])), tmp_path / "indexed"):
        assert_is_the_run(summary(each), draws)
    assert_is_the_run(summary(pl.read_csv(path)), draws)
    assert_is_the_run(summary(pl.scan_csv(path)), draws)


@pytest.mark.extras
def test_data_frames_as_people_have_them(tmp_path):
    import pandas as pd
    import polars as pl

    (chain,) = draws = run(1)
    mixed = pd.DataFrame(chain, columns=NAMES).sample(frac=1, random_state=0)
    mixed.to_parquet(tmp_path / "mixed.parquet")
    assert_is_the_run(summary(mixed), draws)
    assert_is_the_run(summary(tmp_path / "mixed.parquet"), draws)
    wide = pd.DataFrame(tidy(run()), columns=WIDE).pivot(index="draw", columns="chain")
    assert_is_the_run(summary(wide), run())
    assert summary(pd.DataFrame(chain)).names == ("x[0]", "x[1]", "x[2]")
    np.testing.assert_allclose(summary(pl.DataFrame({"v": chain})).plain, chain.mean(axis=0))
    with pytest.raises(ValueError, match="the data frame, row 2: 'oops' in column 'x'"):
        summary(pd.DataFrame({"x": [1.5, "oops", 2.5]}))
    with pytest.raises(ValueError, match="the data frame: it has no rows"):
        summary(mixed[:0])


@pytest.mark.parametrize(
    ("layout", "remark"),
    [
        ("shuffled", "is a table out of order, and is sorted by draw."),
        ("ggmcmc", "is a table in long format, with a target for each Parameter."),
        ("xarray", "is a table with a row for each b_dim_0 of a draw"),
        ("NIMBLE", "is a table with its chains side by side."),
        ("PyStan 2", "Not targets: draw (the step); warmup (the mark of warm-up)."),
        ("PhyloBayes", "is a PhyloBayes trace. Not targets: iter (the step); time, topo (the"),
    ],
)
def test_one_line_says_how_it_was_understood(tmp_path, capsys, layout, remark):
    summary(layouts.written(layout, run(), tmp_path))
    (line,) = capsys.readouterr().err.splitlines()
    assert remark in line


def test_a_long_table_keeps_its_gradients_and_its_divergences(read):
    x = np.random.default_rng(0).normal(size=2000).tolist()
    columns = {
        "x": x,
        "z_x": x,
        "gradient_x": [-each for each in x],
        "divergent__": [1] + [0] * 1999,
    }
    rows = [[t, 1, name, value] for name, own in columns.items() for t, value in enumerate(own)]
    estimate = read(lines(LONG, rows))
    assert (estimate.names, estimate.chains["1"].divergences) == (("x",), 1)
    assert abs(estimate.mean[0]) < 4 * estimate.mcse[0] < estimate.plain_mcse[0]


@pytest.mark.slow
@given(st.lists(st.integers(0, 9000), max_size=4))
@settings(max_examples=8)
def test_a_long_table_is_followed_as_it_grows(tmp_path_factory, sizes):
    draws, path = run(), tmp_path_factory.mktemp("long") / "t.csv"
    content, files = layouts.IN_ONE_FILE["long, by draw"](draws), follower(path, once=False)
    for end in [*np.cumsum([3000, *sizes]), None]:
        path.write_text(content[:end])
        drained(files)
        files.advance()
    assert_is_the_run(files.estimate(), draws)
    files.close()


def test_rows_that_belong_before_those_used_are_refused(tmp_path):
    (path := tmp_path / "t.csv").write_text(lines(LONG, melted(run())[:300]))
    drained(files := follower(path, once=False))
    files.advance()
    path.write_text(lines(LONG, melted(run())))
    with pytest.raises(ValueError, match=r"line 302: 'b\[1\]' was not in the first draws.*--once"):
        drained(files)
        files.advance()
    files.close()


def test_a_sample_of_the_rows_is_the_thinned_chain(read):
    some = shuffled(tidy(run(1, 3000)))[:1000]
    assert_is_the_run(read(lines(WIDE, some)), np.array([sorted(some)])[..., 2:])


def test_walkers_are_put_in_turn(read):
    draws = run(8)
    estimate = read(lines(["walker", "step", *NAMES], tidy(draws)))
    assert "8 walkers as one chain" in read.remarks[0]
    assert (estimate.n, len(estimate.chains), estimate.names) == (1200, 1, NAMES)
    np.testing.assert_allclose(estimate.plain, draws.mean(axis=(0, 1)))


ROWS = tidy(run(1, 400))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lines(WIDE, shuffled(ROWS + ROWS[:90])), r"line \d+: draw does not rise"),
        (lines(WIDE, [*ROWS[:99], *ROWS[105:], *ROWS[99:105]]), "line 396: its step belongs"),
        (lines(WIDE, ROWS + tidy(run(1, 400, 1))), "line 402: the steps of a chain start again"),
    ],
    ids=["resampled", "late", "pooled"],
)
def test_an_order_that_cannot_be_put_right_holds_back_the_goal(read, content, cause):
    assert re.search(cause, warning(estimate := read(content), "mixed_runs"))
    assert not StopRule(mcse=9).met(estimate)


def filled(header, first):
    return lines([header], ([first(i), 10.5, 20.5, 99.5] for i in range(1, 40)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (filled("iteration,mu,sigma,", int), "line 1: column 4 has no name"),
        (filled("alpha,mu,sigma,", float), "line 1: column 4 has no name"),
        (filled("iteration,mu,sigma", int), "line 1: it has 3 names, but the rows have 4 values"),
        (filled("k,mu,sigma", lambda i: i % 2), "the first are not row names"),
        (lines(LONG, melted(run())[:-60]), "this draw has no row for 'b[2]'"),
        (lines(LONG, [[1, 1, "MU", 0.5], *melted(run())[1:]]), "line 2: 'MU' is in only 1 of 300"),
        (lines(LONG, [[t, 1, *rest] for t, _, *rest in melted(run())]), "the same draw as line 2"),
        (lines(LONG, [[1, 1, "a", 0.5], [1, 1, "b", "x"]]), "line 3: 'x' in column 'value'"),
        (
            "a b\n1 2\n\nmu sigma\n3 4\n",
            "line 4: 'mu' in column 'a' is a name, as in a second header",
        ),
        ("x,y,x\n1,2,3\n", "2 columns are named 'x', and their values differ"),
    ],
    ids=lambda value: value[:24],
)
def test_a_layout_that_does_not_add_up_is_refused(read, content, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(content)


def test_a_header_that_is_one_name_short_is_not_read_in_silence(read):
    assert "taken for row names" in warning(read(filled("t,mu,sigma", int)), "unclear_table")


def test_of_two_comments_that_could_be_the_header_the_other_is_named(read):
    estimate = read("# mu sigma\n# made today\n1.5 2.5\n")
    assert "though line 1 has as many" in warning(estimate, "unclear_table")
    assert read("# mu sigma\n# seed 42\n1.5 2.5\n").names == ("mu", "sigma")


def test_a_stray_column_or_a_row_of_units_changes_no_result(read):
    for layout, code in (("ggmcmc", set()), ("NIMBLE", {"ignored_columns"})):
        header, *rows = layouts.IN_ONE_FILE[layout](draws := run()).splitlines()
        estimate = read(lines([header, "note"], ([row, "checked"] for row in rows)))
        assert (estimate.names, len(estimate.chains)) == (NAMES, 2)
        assert codes(estimate) == codes(summary(draws)) | code
    assert read("a,b,c\nkm,-,-\n1.5,2,3\n").names == ("a", "b", "c")


def test_chains_of_two_lengths_side_by_side_and_commas_in_bare_names(read):
    estimate = read("chain1.b[1,2],chain2.b[1,2]\n1.5,2.5\n3.5,NA\n")
    assert (estimate.names, estimate.n, estimate.plain[0]) == (("b[1,2]",), 3, 2.5)


def test_parameters_in_turn_are_not_pooled_under_any_heading(read):
    draws = run(1)
    rows = [[t, name, x] for t, _, name, x in melted(draws)]
    estimate = read(lines(["draw", "coef", "estimate"], rows))
    np.testing.assert_allclose(estimate["estimate"].plain, draws[0].mean(axis=0))


def test_a_column_called_value_is_otherwise_a_parameter(read):
    assert read("value,note\n1.5,ok\n2.5,fine\n").names == ("value",)
    assert read("chain,draw,k,value\n1,1,4,1.5\n1,2,5,2.5\n").names == ("k", "value")
