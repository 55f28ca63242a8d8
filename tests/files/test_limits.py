"""A file past a limit is refused for that, in a process whose memory is capped."""

import bz2
import gzip
import lzma
import resource

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import parquet

from streamcv.files import limits
from streamcv.files.text.packing import Unpacker
from tests.support import command, error_line, followed


def capped():
    resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))


def constant_parquet(path):
    with parquet.ParquetWriter(path, pa.schema({"x": pa.int8()}), compression="zstd") as file:
        for _ in range(20):
            file.write_table(pa.table({"x": np.zeros(2**20, np.int8)}))
    return path.read_bytes()


WIDE = limits.MOST_COLUMNS + 2
PAST_A_LIMIT = {
    "columns": (
        lambda _: b"x," * WIDE + b"\n" + b"1," * WIDE + b"\n",
        "line 1: it has over 500,000",
    ),
    "a wide row": (
        lambda _: b"x\n" + b"1\n" * 10**5 + b"1 " * 10**7 + b"\n",
        "over 500,000 columns",
    ),
    "a line": (lambda _: b"x\n" + b"1" * (limits.LONGEST_LINE + 2**22), "line 2: the line is over"),
    "chains": (
        lambda _: b"chain,x\n" + b"".join(b"%d,1\n" % chain for chain in range(20_000)),
        "line 10002: there are more than 10000 chains",
    ),
    "gzip": (lambda _: gzip.compress(b"x\n") + gzip.compress(b"0\n" * 2**22) * 999, "500 times"),
    "bzip2": (lambda _: bz2.compress(b"x\n") + bz2.compress(b"\n" * 2**23) * 999, "500 times"),
    "xz": (lambda _: lzma.compress(b"#" * 2**23, preset=0) * 999, "500 times"),
    "Parquet": (constant_parquet, "500 times"),
    "weights": (lambda _: b"weight minuslogpost\n" + b"9999999 1\n" * 999, "too large"),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", PAST_A_LIMIT)
def test_a_file_past_a_limit(tmp_path, kind):
    (make, cause), path = PAST_A_LIMIT[kind], tmp_path / "t"
    path.write_bytes(make(path))
    assert cause in error_line(command("follow", path, "--once", preexec_fn=capped))


def test_a_table_too_large_to_sort(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MOST_HELD", 1000)
    (tmp_path / "t").write_text("draw,x\n" + "".join(f"{-t},1\n" for t in range(999)))
    with pytest.raises(ValueError, match="must be held whole"):
        followed(tmp_path / "t")


@given(
    st.sampled_from([gzip, bz2, lzma]),
    st.lists(st.integers(0, 30_000), min_size=1, max_size=3),
    st.integers(50, 9000),
    st.integers(500, 50_000),
)
def test_streams_unpack_whole_by_any_cuts(packer, sizes, step, most):
    parts = [
        np.random.default_rng(size).integers(48, 58, size, np.uint8).tobytes() for size in sizes
    ]
    packed = b"".join(packer.compress(part + b"\n") for part in parts)
    unpacker, found = Unpacker.of(packed), []
    for start in range(0, len(packed), step):
        found.append(unpacker.unpack(packed[start : start + step], most))
        while not unpacker.needs_input:
            found.append(unpacker.unpack(b"", most))
    assert (b"".join(found), unpacker.whole) == (b"".join(part + b"\n" for part in parts), True)
    assert max(map(len, found)) <= most
