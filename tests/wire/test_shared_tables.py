"""Rows that wait in a file which a worker can allocate and read."""

import os
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamcv.wire.sending.shared_tables import SharedTables, StoredTable, dereferenced

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has such files")


@given(st.lists(st.tuples(st.integers(1, 900), st.integers(0, 5)), max_size=20))
def test_a_table_never_changes_while_any_part_of_it_is_held(plan):
    tables, held = SharedTables(), {}
    for value, (rows, key) in enumerate(plan):
        table = tables.copy(np.full((rows, 60), value), np.full((rows, 4), value))
        np.testing.assert_array_equal(
            dereferenced(tables.reference(table)), np.full((rows, 64), value)
        )
        held[key] = value, table[:, 1:][::2]
        assert all((part == own).all() for own, part in held.values())


def test_space_is_used_again_and_a_table_with_no_room_goes_whole(monkeypatch):
    monkeypatch.setattr("streamcv.wire.sending.shared_tables._ROOM", 2**20)
    tables, rows = SharedTables(), np.ones((1000, 64))
    first, second, third = (tables.copy(rows * value) for value in (1, 2, 3))
    assert isinstance(tables.reference(second), StoredTable)
    assert tables.reference(third) is third and (third == 3).all()
    del first
    assert tables.reference(tables.copy(rows)).start == 0 and (second == 2).all()


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_keeps_the_tables_that_its_parent_has_done_with():
    tables, (done, tell) = SharedTables.current(), os.pipe()
    table = tables.copy(np.ones((1000, 64)))
    if not (child := os.fork()):
        os.read(done, 1)
        os._exit(int((table != 1).any()))
    del table
    for each in (tables, SharedTables.current()):
        each.copy(np.zeros((1000, 64)))
    os.write(tell, b"x")
    os.close(done), os.close(tell)
    assert os.waitpid(child, 0)[1] == 0


def test_allocating_takes_the_memory_once_and_changes_no_table():
    tables = SharedTables()
    table = tables.copy(np.ones((1000, 64)))
    tables.allocation(2**22)()
    assert os.fstat(tables._file.descriptor).st_blocks * 512 >= 2**22
    assert (table == 1).all() and tables.allocation(2**21) is None
