"""Showing work that takes over a second."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

_QUIET_SECONDS = 1.0


class Bar:
    """A bar on a terminal or in a notebook. Elsewhere nothing or, if `logged`, one line.

    If it is not `animated`, as beside a live table, it is that line everywhere.
    """

    def __init__(
        self,
        wanted: bool = True,
        stage: str = "Preparing",
        *,
        logged: bool = False,
        animated: bool = True,
    ) -> None:
        self._stage, self._logged, self._animated = stage, logged, animated
        self._total: int | None = None
        self._done, self._lock = 0, threading.RLock()
        self._progress: Any = None
        self._task: Any = None
        self._timer = threading.Timer(_QUIET_SECONDS, self._show) if wanted else None
        self._has_remarked = self.slow = False
        """Whether the work has lasted long enough to be shown."""

    def begin(self, stage: str, total: int | None = None) -> None:
        with self._lock:
            self._stage, self._total, self._done = stage, total, 0
            if self._progress:
                self._progress.remove_task(self._task)
                self._task = self._progress.add_task(stage, total=total)

    def remark(self, text: str) -> None:
        """Only the first is shown: those of a run's other files say the same."""
        if self._timer and not self._has_remarked:
            print(
                ascii(text)[1:-1] if not text.isprintable() else text, file=sys.stderr, flush=True
            )
        self._has_remarked = True

    def advance(self, count: int) -> None:
        with self._lock:
            self._done += count
            if self._progress:
                self._progress.advance(self._task, count)

    def __enter__(self) -> Self:
        try:
            if self._timer:
                self._timer.start()
        except RuntimeError:
            # No thread can start once the interpreter is ending.
            self._timer = None
        return self

    def __exit__(self, *error: object) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer.join()
        if self._progress:
            self._progress.stop()

    def _show(self) -> None:
        # Only now, so that a sampler which never waits never loads rich.
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

        console, self.slow = Console(stderr=True), True
        with self._lock:
            if self._animated and (console.is_terminal or console.is_jupyter):
                parts = "{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
                progress = Progress(*parts, console=console, transient=True)
                self._task = progress.add_task(self._stage, total=self._total, completed=self._done)
                progress.start()
                self._progress = progress
            elif self._logged:
                print(f"streamcv: {self._stage}", file=sys.stderr, flush=True)


@contextmanager
def skippable(stage: str, *, animated: bool = True, at_once: bool = False) -> Iterator[None]:
    """Work that a result can go without. Ctrl-C ends it, and the program goes on.

    Unless `at_once`, that holds only once it is shown. Ctrl-C must still end a loop of short waits.
    """
    with Bar(stage=stage, logged=True, animated=animated) as bar:
        try:
            yield
        except KeyboardInterrupt:
            if not (at_once or bar.slow):
                raise
