"""Showing a run until it ends or is interrupted. Either way the last result is printed."""

import signal
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from typing import Any

from streamcv.cli.options import Watching
from streamcv.inference import StopRule
from streamcv.result import Estimate, printable, tables
from streamcv.run import Loop, Source
from streamcv.views import Frame, View
from streamcv.views.json_lines import JsonView


def note(message: str) -> None:
    """Remarks go to standard error, so that standard output is only results."""
    print(printable(message), file=sys.stderr, flush=True)


def output_view(json: bool) -> View:
    if json:
        return JsonView()
    from streamcv.views.lines import table_view  # loads Rich's console

    return table_view()


def interrupt_on_signals() -> None:
    """Treat a scheduler's SIGTERM as Ctrl-C, even in a background job, which ignores SIGINT."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)


def monitor(
    source: Source,
    rule: StopRule | None,
    watching: Watching,
    greeting: str,
    check: Callable[[], None] = lambda: None,
    **ending_when: Any,
) -> None:
    """`check` may raise once the source has ended. `ending_when` goes to `Loop.updates`."""
    loop, json = Loop(source, rule, watching.interval), watching.json

    def frame(estimate: Estimate, *, ended: bool = False) -> Frame:
        return Frame(estimate, loop.outlook(estimate, ended=ended), watching.prob)

    def finish() -> None:
        final = frame(source.estimate(), ended=True)
        # After a refused file, a result from the rest would pass for the whole.
        refused = isinstance(sys.exception(), ValueError)
        if sys.exception() is None or (final.estimate.n and not refused):
            for view in views:
                view.finish(final)
            if watching.discard == "auto" and (json or not final.estimate.discarded):
                note(f"--discard auto: draws dropped: {tables.discarded(final.estimate)}")
        if json and final.outlook:
            note(final.outlook)

    with ExitStack() as open_views:
        views, page = [open_views.enter_context(closing(output_view(json)))], None
        if watching.web:
            from streamcv.views.web.server import WebView

            page = WebView(watching.web_port, source.chains, rule)
            views.append(open_views.enter_context(closing(page)))
        interrupted = True
        # On the way out, in reverse: save, then show the result. A fault in one skips no other.
        with ExitStack() as ending, suppress(KeyboardInterrupt):
            ending.callback(finish)
            ending.callback(source.close)
            ending.callback(signal.signal, signal.SIGTERM, signal.SIG_IGN)
            interrupt_on_signals()
            if greeting:
                note(greeting)
            if page:
                note(f"The live page is at {page.url}")
            try:
                for estimate in loop.updates(**ending_when):
                    current = frame(estimate)
                    for view in views:
                        view.show(current)
            except (KeyboardInterrupt, TimeoutError):
                source.catch_up(animated=False)
                raise
            check()
            source.settle_patiently(animated=False)
            interrupted = False
        if page and not (page.opened or interrupted) and sys.stdout.isatty():
            with suppress(KeyboardInterrupt):
                interrupt_on_signals()
                note(f"Waiting for you to open {page.url} (Ctrl-C to leave)")
                page.final_sent.wait()
