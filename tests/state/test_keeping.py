"""Rows that are shared must equal a copy, and stay so whatever the caller does next."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamcv.state import kept, packed, stacked

SPANS = st.tuples(st.integers(0, 6), st.integers(0, 6), st.sampled_from([1, 1, 1, 2, -1]))


@given(st.lists(st.tuples(SPANS, st.integers(0, 1)), min_size=1, max_size=3), st.booleans())
def test_kept_columns_equal_a_copy_that_was_made_at_once(spans, fixed):
    source = np.arange(30.0).reshape(5, 6)
    table = stacked([source], 6) if fixed else source
    columns = [table[first : first + 4, slice(*span)] for span, first in spans]
    expected, found = np.hstack(columns), kept(*columns)
    source[:] = np.nan
    np.testing.assert_array_equal(found, expected)


def test_most_of_a_fixed_table_is_shared_and_a_little_of_it_is_copied():
    table = stacked([np.arange(10, dtype=np.float32), np.ones((2, 10))], 10)
    assert table.tolist() == [list(range(10)), [1] * 10, [1] * 10]
    assert np.shares_memory(kept(table[:, :2], table[:, :0], table[:, 2:9]), table)
    assert not np.shares_memory(kept(table[:, :2]), table)


def test_a_row_of_another_width_is_refused():
    with pytest.raises(ValueError, match="a row has 4 values where the others have 2"):
        stacked([np.ones(2), np.ones(4)], 2)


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
