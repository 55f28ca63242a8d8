"""Rows that are kept or sent without a second copy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamcv.state import kept, packed, stacked


def test_a_table_that_can_never_change_is_shared():
    table = np.frombuffer(np.arange(12.0).tobytes()).reshape(3, 4)[:, :3]
    own = stacked([table], 3)
    assert np.shares_memory(own, table) and np.shares_memory(kept(own[:, :1], own[:, 1:]), table)


def test_a_table_that_its_owner_can_change_is_copied():
    table = np.arange(12.0).reshape(3, 4)
    copies = stacked([table], 4), kept(table[:, :1], table[:, 1:])
    table[:] = 0
    for own in copies:
        np.testing.assert_array_equal(own, np.arange(12.0).reshape(3, 4))


@given(st.integers(0, 5), st.integers(0, 4), st.sampled_from("CF"), st.sampled_from("<>"))
def test_packed_tables_are_little_endian_rows_whatever_their_layout(rows, cut, order, endian):
    table = np.arange(4.0 * rows).reshape(rows, 4).astype(f"{endian}f8", order=order)
    parts = np.arange(rows, dtype="<i8"), table[:, :cut], table[:, cut:]
    wanted = parts[0].tobytes() + b"".join(part.astype("<f8").tobytes() for part in parts[1:])
    assert bytes(packed(*parts)) == wanted
