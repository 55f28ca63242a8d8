"""Values that pass between processes by reference."""

import os
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamcv.wire.sending.shared_memory import (
    SharedFile,
    SharedTables,
    Stored,
    StoredTable,
    loaded,
    stored,
)

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has such files")


def test_arrays_of_any_form_come_back_and_outlast_their_file():
    table = np.arange(35.0).reshape(5, 7)
    value = [np.ones(3, np.float32), table, table.T, table[:, 1:3], np.empty((0, 4)), "text"]
    file = SharedFile()
    reference, path = stored(value, file.address), file.address.path
    assert isinstance(reference, Stored)
    found = loaded(reference)
    del file
    assert not os.path.exists(path)
    np.testing.assert_equal(found, value)
    assert found[1].flags.aligned and not found[1].flags.writeable


def test_a_path_that_leads_to_another_file_is_not_written(tmp_path):
    (other := tmp_path / "draws.csv").write_text("a,b")
    file, value = SharedFile(), np.ones(100)
    assert stored(value, file.address._replace(path=str(other))) is value
    assert stored(value, file.address._replace(path=str(tmp_path / "none"))) is value
    assert other.read_text() == "a,b"


def test_many_chains_take_few_descriptors():
    before, files = len(os.listdir("/proc/self/fd")), [SharedFile() for _ in range(300)]
    found = [loaded(stored(np.full(3, index), file.address)) for index, file in enumerate(files)]
    assert len(os.listdir("/proc/self/fd")) - before < 50
    assert [each[0] for each in found] == list(range(300))


@given(st.lists(st.tuples(st.integers(1, 900), st.integers(0, 5)), max_size=20))
def test_a_table_never_changes_while_any_part_of_it_is_held(plan):
    tables, held = SharedTables(), {}
    for value, (rows, key) in enumerate(plan):
        table = tables.copy(np.full((rows, 60), value), np.full((rows, 4), value))
        np.testing.assert_array_equal(loaded(tables.reference(table)), np.full((rows, 64), value))
        held[key] = value, table[:, 1:][::2]
        assert all((part == own).all() for own, part in held.values())


def test_space_is_used_again_and_a_table_with_no_room_goes_whole(monkeypatch):
    monkeypatch.setattr("streamcv.wire.sending.shared_memory._ROOM_FOR_TABLES", 2**20)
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
    SharedTables.current().copy(np.zeros((1000, 64)))
    os.write(tell, b"x")
    os.close(done), os.close(tell)
    assert os.waitpid(child, 0)[1] == 0
