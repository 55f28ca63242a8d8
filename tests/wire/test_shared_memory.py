"""Values that pass between processes by reference."""

import os
import sys

import numpy as np
import pytest

from streamcv.wire.sending.shared_memory import SharedFile, Stored, loaded, stored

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
