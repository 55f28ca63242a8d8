"""Plain tables, as R, Julia and spreadsheets write them."""

import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamcv import ControlVariates
from tests.support import (
    assert_same,
    assert_same_json,
    codes,
    command,
    fed,
    followed,
    follower,
    last_json,
    read_until,
    rows,
    warning,
)

F, G, PG = rows(0, 120)
HEADER = ["chain", "a", "θ", "G_x", "PG_x", "PG_y", "G_y"]
CELLS = [
    [str(1 + i % 2), *map(repr, row)]
    for i, row in enumerate(np.c_[F[:, :2], G[:, 0], PG[:, :2], G[:, 1]].tolist())
]
CLEAN = "".join(",".join(row) + "\n" for row in [HEADER, *CELLS])


def expected():
    chains = [(F[i::2, :2], G[i::2, :2], PG[i::2, :2]) for i in (0, 1)]
    return fed(*chains, names=["a", "θ"], control_names=["x", "y"]).get()


def table(header=HEADER, delimiter=",", cell=str, prefix=None):
    body = [
        [*([prefix.format(i + 1)] if prefix else []), *map(cell, row)]
        for i, row in enumerate(CELLS)
    ]
    return "".join(delimiter.join(row) + "\n" for row in [header, *body])


def comma(cell):
    return cell.replace(".", ",")


QUOTED = [f'"{name}"' for name in HEADER]
FORMS = {
    "clean": CLEAN,
    "R write.csv": table(['""', *QUOTED], prefix='"{}"'),
    "R write.csv2": table(['""', *QUOTED], ";", comma, '"{}"'),
    "R write.table": table(QUOTED, " ", prefix='"{}"'),
    "R write.table unquoted": table(HEADER, "\t", prefix="{}"),
    "pandas index": table(["", *HEADER], prefix="{}"),
    "posterior": table([".draw", ".chain", *HEADER[1:]], prefix="{}"),
    "numpy.savetxt": "# " + table(delimiter=" "),
    "tabs": table(delimiter="\t"),
    "tabs and decimal commas": table(delimiter="\t", cell=comma),
    "semicolons": table(delimiter=";"),
    "semicolons and decimal commas": table(delimiter=";", cell=comma),
    "quoted decimal commas": table(cell=lambda cell: f'"{comma(cell)}"'),
    "spaces after commas": table(delimiter=", "),
    "letter case": table(["CHAIN", "a", "θ", "g_x", "pg_X", "Pg_y", "G_y"]),
    "blank lines": "\n" + CLEAN.replace("\n", "\n\n") + ",,,,,,\n",
    "title": "Run 3 of 2026, final\n\n" + CLEAN,
    "padded title": "Results,,,,,,\n" + CLEAN,
    "sep line": "sep=;\n" + table(delimiter=";"),
    "comments": "# made by Julia\n" + CLEAN + "# the end\n",
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "no last line end": CLEAN.rstrip(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "minus sign": CLEAN.replace(",-", ",−"),
}
ENCODED = {name: text.encode() for name, text in FORMS.items()} | {
    encoding: FORMS["CRLF"].encode(encoding)
    for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "t.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return followed(tmp_path / "t.csv", **options)

    return read


@pytest.mark.parametrize("form", ENCODED)
def test_each_form_gives_the_clean_result(read, form):
    estimate = read(ENCODED[form])
    assert_same(estimate, expected())
    assert (list(estimate.chains), estimate.control_names) == (["1", "2"], ("x", "y"))


@given(
    st.sampled_from(["R write.csv2", "title", "CRLF", "utf-16", "utf-8-sig"]),
    st.lists(st.integers(0, 400), max_size=8),
)
def test_a_table_that_grows_by_any_cuts_gives_the_same_result(tmp_path_factory, form, sizes):
    path, content = tmp_path_factory.mktemp("t") / "t.csv", ENCODED[form]
    files = follower(path, once=False)
    for end in [*np.cumsum(sizes), len(content)]:
        files.advance()
        path.write_bytes(content[:end])
    files.advance()
    files.close()
    assert_same(files.estimate(), expected())


@pytest.mark.parametrize("missing", ["NA", "", "NaN", "missing", "#N/A", "Inf"])
def test_a_missing_value_spoils_only_its_column(read, missing):
    estimate = read(f"a,b,c\n1,{missing},TRUE\n2,5,false\n6,7,TRUE\n")
    np.testing.assert_allclose(estimate.plain, [3, np.nan, 2 / 3])
    assert "b (chain t, step 0)" in warning(estimate, "non_finite")


def test_text_columns_are_left_out_and_named(read):
    estimate = read("id,x,note\n1_0,1.5,ok\n2_0,2.5,fine\n")
    assert (estimate.names, estimate.plain[0]) == (("x",), 2)
    assert "id ('1_0'), note ('ok')" in warning(estimate, "ignored_columns")


def test_one_column(read):
    assert (
        read("x\n1.5\n2.5\n").plain[0]
        == read("x\n1,5\n2,5\n").plain[0]
        == read('"x"\n"1" 1.5\n"2" 2.5\n').plain[0]
        == 2
    )


def test_a_half_written_last_line_is_left_out(read):
    estimate = read("x,y\n1,2\n3,4\n5")
    assert (estimate.n, "incomplete_file" in codes(estimate)) == (2, True)


@pytest.mark.parametrize(
    ("content", "message", "option", "means"),
    [
        (
            "a\tb\n1,234\t2\n3,000\t4\n",
            "line 2: '1,234' could be a fraction or thousands",
            {"decimal": ","},
            [2.117, 3],
        ),
        (
            "a;b\n1.234;2\n3.000;4\n",
            "line 2: '1.234' could be a fraction or thousands",
            {"decimal": "."},
            [2.117, 3],
        ),
        ("é,b\n1,2\n".encode("cp1252"), "line 1: it is not UTF-8", {"encoding": "cp1252"}, [1, 2]),
        (
            "x,g_force\n1,2\n",
            "line 1: 'g_force' has no column 'PG_force'",
            {"select": ("*",)},
            [1, 2],
        ),
    ],
)
def test_what_is_ambiguous_is_refused_until_an_option_settles_it(
    read, content, message, option, means
):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(content)
    np.testing.assert_allclose(read(content, **option).plain, means)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        ("x,y\n", "no line of names followed by a row"),
        ("1,2\n3,4\n", "line 1: there are numbers where the column names should be"),
        ("x,y,z\n1.5,2.5\n", "line 2: the row does not have one value for each name"),
        ("x,y\n1,2\n3\n4,5\n", "line 3: it has 1 values, but line 1 has 2 names"),
        ("x,y\n1,2\n1,2,3\n", "line 3: it has 3 values"),
        ("x,y\n1,2\n3,oops\n", "line 3: 'oops' in column 'y' is not a number"),
        ("x;y\n1,5;2\n2.5;3\n", "line 3: '2.5' in column 'x' does not use the decimal mark ','"),
        ('x,y\n1.5,2\n"1,234.5",3\n', "line 3: '1,234.5' in column 'x' is not a number"),
        ("x,y\n1,2\n#DIV/0!,3\n", "line 3: '#DIV/0!' in column 'x' is not a number"),
        ("x,x\n1,2\n", "line 1: 2 columns are named 'x'"),
        ("x,,y\n1,2,3\n", "line 1: column 2 has no name"),
        ("x,y\n1,2\nx,y\n3,4\n", "line 3: the header is repeated"),
        ("x,PG_x\n1,2\n", "has no column 'G_x'"),
        ("G_x,PG_x\n1,2\n", "no column of numbers is left"),
        ("chain,x\n1,2\n,3\n", "line 3: the row does not say which chain"),
        (b"PK\x03\x04abc", "spreadsheet file, not text"),
    ],
)
def test_a_bad_table_gets_the_line_and_the_cause(read, content, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(content)


def test_files_are_chains_unless_their_columns_differ(tmp_path):
    for name, text in {"a": "x\n1\n", "b": "x\n3\n", "c": "y\n5\n"}.items():
        (tmp_path / f"{name}.csv").write_text(text)
    a, b, c = sorted(tmp_path.iterdir())
    assert (list(followed(a, b).chains), followed(a, b).plain[0]) == (["a", "b"], 2)
    with pytest.raises(ValueError, match=r"c\.csv: it does not belong with the other files"):
        followed(a, c)
    with pytest.raises(ValueError, match="given twice"):
        followed(a, a)


def test_a_file_that_is_rewritten_is_refused(tmp_path):
    (path := tmp_path / "t.csv").write_text("x\n1\n2\n")
    (files := follower(path, once=False)).advance()
    path.write_text("x\n7\n8\n9\n")
    with pytest.raises(ValueError, match="rewritten"):
        files.advance()
    files.close()


def test_standard_input_is_read_as_it_comes(processes):
    follow = processes.start("follow", "--json", "--interval", 0.01, stdin=-1, encoding="utf-8")
    follow.stdin.write(CLEAN)
    follow.stdin.flush()
    assert_same_json(read_until(follow, lambda result: result["n"] == 120), expected())
    follow.stdin.close()
    assert follow.wait(60) == 0


@pytest.mark.slow
def test_forwarding_and_saving_twice_never_counts_a_file_twice(tmp_path, subscriber):
    (path := tmp_path / "t.csv").write_text(CLEAN, encoding="utf-8")
    for _ in range(2):
        result = command(
            "follow",
            path,
            "--once",
            "--json",
            "--to",
            subscriber.address,
            "--save",
            tmp_path / "t.ckpt",
        )
        assert_same_json(last_json(result), expected())
        assert_same(subscriber.get(), expected())
    assert_same(ControlVariates.load(tmp_path / "t.ckpt").get(), expected())
    assert command("follow", path, "--once", "--save", path).returncode == 1
    assert path.read_text(encoding="utf-8") == CLEAN


def test_the_goal_ends_following_a_table_that_never_ends(tmp_path):
    np.savetxt(path := tmp_path / "t.csv", rows(0, 20_000)[0][:, 0], header="x")
    assert "The goal is met." in command("follow", path, "--until-relative", 0.05).stdout


@pytest.mark.slow
def test_memory_does_not_grow_with_the_file(tmp_path):
    peaks = []
    for copies in (60, 180):
        (path := tmp_path / "t.csv").write_text(
            "x,y\n" + copies * 1000 * f"{np.pi:.60f},{np.e:.60f}\n"
        )
        tracemalloc.start()
        assert followed(path).n == copies * 1000
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]
