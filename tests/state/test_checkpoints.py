import json
import os
import resource
import signal

import msgpack
import numpy as np
import pytest

from streamcv import ControlVariates, Publisher
from tests.support import (
    assert_same,
    assert_same_json,
    command,
    error_line,
    fed,
    last_json,
    outcome,
    read_until,
    rows,
    wait_for,
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state.ckpt"


@pytest.mark.parametrize("cut", [0, 1, 33, 1024, 5001])
def test_saving_and_loading_in_mid_run_changes_nothing(path, cut):
    arrays, options = rows(0, 8000), {"method": "K", "burn_in": 20}
    arrays[0][7000 * (cut < 100) + 25, 1] = np.nan
    fed([part[:cut] for part in arrays], **options).save(path)
    loaded = ControlVariates.load(path)
    loaded.update_many(*(part[cut:] for part in arrays))
    whole = fed(arrays, **options).get()
    assert_same(loaded.get(), whole)
    assert (loaded.get().warnings, loaded.get().chains) == (whole.warnings, whole.chains)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: b"", "is empty"),
        (lambda data: b"x,y\n1,2\n", "is not a streamcv checkpoint"),
        (lambda data: data[:-1], "damaged or cut short"),
        (lambda data: data[:-9] + b"\x55" + data[-8:], "checksum does not match"),
        (lambda data: msgpack.packb(msgpack.unpackb(data) | {"version": 3}), "Upgrade streamcv"),
    ],
)
@pytest.mark.slow
def test_a_damaged_or_newer_file_is_refused_and_left_as_it_is(path, change, message):
    fed(rows(0, 100)).save(path)
    path.write_bytes(changed := change(path.read_bytes()))
    with pytest.raises(ValueError, match=message):
        ControlVariates.load(path)
    assert message in error_line(command("watch", "tcp://127.0.0.1:0", "--checkpoint", path))
    assert path.read_bytes() == changed


def small_disk():
    """Writes past 4 kB fail, as they do on a full disk."""
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))


def test_a_full_disk_is_a_clear_error_the_monitor_goes_on_and_the_good_file_stays(processes, path):
    fed(rows(0, 2)).save(path)
    options = ["--json", "--checkpoint", path, "--checkpoint-every", 0.05, "--interval", 0.05]
    watch = processes.start("watch", "tcp://127.0.0.1:0", *options, preexec_fn=small_disk)
    publisher = Publisher(watch.stderr.readline().split()[-1])
    publisher.publish_many(*rows(1, 1000))
    assert "cannot write the checkpoint" in watch.stderr.readline()
    # A save can succeed between the chain's arrival and its rows', but none can from here on.
    good = path.read_bytes()
    assert ControlVariates.load(path).get().n == 2
    publisher.publish_many(*rows(1, 1000))
    assert "checkpoint_failed" in str(
        read_until(watch, lambda result: result["n"] == 2002)["warnings"]
    )
    with pytest.warns(RuntimeWarning, match="cannot write its checkpoint"):
        publisher.close(timeout=0.3)
    watch.terminate()
    assert json.loads(watch.stdout.readlines()[-1])["n"] == 2002
    assert watch.wait(60) == 1
    assert "error: cannot write the checkpoint" in watch.stderr.read()
    assert (path.read_bytes(), list(path.parent.iterdir())) == (good, [path])


def test_a_checkpoint_that_cannot_be_written_is_refused_at_the_start(path):
    result = command("watch", "tcp://127.0.0.1:0", "--checkpoint", path / "no" / "folder")
    assert "cannot write the checkpoint" in error_line(result)


def test_sigkill_while_writing_leaves_a_loadable_file(processes, path):
    writer = processes.python(
        "import sys, numpy, streamcv\n"
        "cv = streamcv.ControlVariates()\n"
        "while True: cv.update_many(numpy.ones((1000, 500))); cv.save(sys.argv[1])",
        path,
    )

    def caught_in_the_act():
        writer.send_signal(signal.SIGSTOP)
        os.waitpid(writer.pid, os.WUNTRACED)
        if path.exists() and any(path.parent.glob(".*.partial")):
            return True
        writer.send_signal(signal.SIGCONT)
        return False

    wait_for(caught_in_the_act)
    writer.kill()
    writer.wait()
    n = ControlVariates.load(path).get().n
    assert n > 0 == n % 1000


def test_sigterm_writes_the_checkpoint_and_the_next_monitor_resumes(processes, path):
    watch, address = processes.watch("--checkpoint", path, "--checkpoint-every", 3600)
    publisher = Publisher(address)
    publisher.publish_many(*rows(0, 3000))
    read_until(watch, lambda result: result["n"] == 3000)
    watch.terminate()
    assert outcome(watch)["n"] == 3000
    with pytest.warns(RuntimeWarning, match="no monitor"):
        publisher.close(timeout=0)
    resumed, _ = processes.watch("--checkpoint", path)
    assert_same_json(read_until(resumed, bool), fed(rows(0, 3000)).get())


@pytest.mark.slow
def test_report_pools_files_and_counts_each_run_once(tmp_path):
    chains = [rows(0, 3000), rows(1, 2000)]
    first, second = fed([part[:1000] for part in chains[0]]), ControlVariates()
    first.save(tmp_path / "early")
    first.update_many(*(part[1000:] for part in chains[0]))
    first.save(tmp_path / "late")
    second.update_many(*chains[1], chain=1)
    second.save(tmp_path / "other")
    files = [tmp_path / name for name in ("late", "other", "early", "other")]
    result = last_json(command("report", *files, "--json", "--method", "K", "--discard", 0.1))
    assert_same_json(result, fed(*chains).get("K", 0.1))
    assert "left out: 2" in str(result["warnings"])
    fed((np.ones(5),)).save(tmp_path / "alien")
    assert "alien does not belong" in error_line(command("report", *files, tmp_path / "alien"))
