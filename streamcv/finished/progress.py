"""A progress bar that shows only for long work, and only on a terminal or in a notebook."""

import threading
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

_QUIET_SECONDS = 1.0


class Bar:
    def __init__(self, wanted: bool) -> None:
        console = Console(stderr=True)
        self._shown = wanted and (console.is_terminal or console.is_jupyter)
        columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
        self._progress = Progress(*columns, console=console, transient=True)
        self._task = self._progress.add_task("Preparing", total=None)
        self._timer = threading.Timer(_QUIET_SECONDS, self._progress.start)

    def begin(self, stage: str, total: int | None = None) -> None:
        self._progress.remove_task(self._task)
        self._task = self._progress.add_task(stage, total=total)

    def advance(self, count: int) -> None:
        self._progress.advance(self._task, count)

    def __enter__(self) -> Self:
        if self._shown:
            self._timer.start()
        return self

    def __exit__(self, *error: object) -> None:
        if self._shown:
            self._timer.cancel()
            self._timer.join()
            if self._progress.live.is_started:
                self._progress.stop()
