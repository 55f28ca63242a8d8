"""The product with what Windows lacks taken away. Windows itself is not tested."""

import sys

import pytest

from tests.support import command, error_line, last_json

WITHOUT = [
    sys.executable,
    "-c",
    "import os, select, socket\n"
    "del os.pread, socket.AF_UNIX, select.poll, select.epoll\n"
    "def sockets_only(read, *others, select=select.select):\n"
    "    assert all(isinstance(each, socket.socket) for each in read)\n"
    "    return select(read, *others)\n"
    "select.select = sockets_only\n"
    "from streamcv.cli import main; main()",
]
TABLE = "x\n" + "1\n3\n" * 500


@pytest.mark.parametrize("how", ["once", "growing", "piped"])
@pytest.mark.slow
def test_follow(how, tmp_path):
    (path := tmp_path / "t.csv").write_text(TABLE)
    arguments = {"once": [path, "--once"], "growing": [path, "--until-mcse", 1], "piped": []}[how]
    result = last_json(command("follow", *arguments, "--json", program=WITHOUT, input=TABLE))
    assert (result["n"], result["targets"]["x"]["mean"]) == (1000, 2)


def test_an_ipc_address_is_bound_but_never_taken_from_another_monitor(processes, tmp_path):
    address = f"ipc://{tmp_path}/socket"
    first = processes.start("watch", address, program=WITHOUT)
    assert first.stderr.readline() == f"Watching {address}\n"
    assert "it may be in use" in error_line(command("watch", address, program=WITHOUT))
