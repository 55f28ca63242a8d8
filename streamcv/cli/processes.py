"""The demo's producer processes. `streamcv` runs the `producers` package but never imports it."""

import os
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Self

# -P: a folder named "producers" in the user's directory must not stand in for ours.
_COMMAND = [sys.executable, "-P", "-m", "producers"]


def list_producers() -> None:
    subprocess.run([*_COMMAND, "--list"], check=True)


class Producers:
    """One process for each of `settings`. `on_end` is called when one fails or all have ended."""

    def __init__(
        self,
        model: str,
        address: str,
        settings: Sequence[Mapping[str, object]],
        on_end: Callable[[], None],
    ) -> None:
        self._on_end = on_end
        self._failure: str | None = None
        self._ending = False
        self._running, self._lock = len(settings), threading.Lock()
        self._processes: list[subprocess.Popen[str]] = []
        for given in settings:
            flags = [f"{flag}={value}" for flag, value in given.items() if value is not None]
            process = subprocess.Popen(
                [*_COMMAND, *flags, "--with-parent", "--", model, address],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                text=True,
                # Ctrl-C is for the monitor, which then ends the producers.
                start_new_session=True,
                # The chains share the cores, and their arrays are too small for threads to help.
                env={"OPENBLAS_NUM_THREADS": "1"} | os.environ,
            )
            self._processes.append(process)
            threading.Thread(target=self._wait, args=[process], daemon=True).start()

    def check(self) -> None:
        if self._failure:
            raise ChildProcessError(self._failure)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._ending = True
        for process in self._processes:
            process.terminate()
        for process in self._processes:
            process.wait()

    def _wait(self, process: "subprocess.Popen[str]") -> None:
        # Not `communicate`, which would close the input that tells the producer we are alive.
        with process:
            errors = process.stderr.read() if process.stderr else ""
        complaint = errors.strip().rpartition("\n")[2].removeprefix("error: ")
        if process.returncode and not self._ending:
            self._failure = complaint or f"a producer ended with status {process.returncode}"
        with self._lock:
            self._running -= 1
            if self._failure or not self._running:
                self._on_end()
