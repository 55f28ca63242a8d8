"""Two network namespaces, joined through a third that can silently drop all that crosses it.

The caller must be in a namespace of its own already, as after `unshare -rn`. It is the middle one.
"""

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def _run(*lines: str, inside: list[str] | None = None) -> None:
    subprocess.run(
        [*(inside or []), "ip", "-batch", "-"], input="\n".join(lines), text=True, check=True
    )


class Network:
    """Put `monitors` or `samplers` before a command, to run it on that side."""

    def __init__(self, number: int, holders: list["subprocess.Popen[bytes]"]) -> None:
        self._hosts, sides = [f"10.{number}.{side}.2" for side in (0, 1)], []
        for side, holder in enumerate(holders):
            assert holder.stdout
            holder.stdout.readline()
            own, gateway = f"v{number}s{side}", f"10.{number}.{side}.1"
            sides.append(["nsenter", "-t", str(holder.pid), "-n"])
            _run(
                f"link add {own} type veth peer name wire netns {holder.pid}",
                f"address add {gateway}/24 dev {own}",
                f"link set {own} up",
            )
            _run(
                f"address add {self._hosts[side]}/24 dev wire",
                "link set wire up",
                f"route add default via {gateway}",
                inside=sides[-1],
            )
        self.monitors, self.samplers = sides
        self.address, self.parted = f"tcp://{self._hosts[0]}:5555", False
        Path("/proc/sys/net/ipv4/ip_forward").write_text("1")

    def part(self, parted: bool) -> None:
        if parted != self.parted:
            _run(*(f"route {'add' if parted else 'del'} blackhole {host}" for host in self._hosts))
        self.parted = parted


@contextmanager
def network(number: int) -> Iterator[Network]:
    command = ["unshare", "-n", "sh", "-c", "echo; exec cat"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, **pipes) as one, subprocess.Popen(command, **pipes) as other:
        yield Network(number, [one, other])
