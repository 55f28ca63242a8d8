import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from streamcv.cli import options


def follow(
    files: Annotated[
        list[Path] | None,
        Argument(help="CmdStan output files or tables; - or none for standard input."),
    ] = None,
    diagnostic: Annotated[
        list[Path] | None,
        Option(help="Each output file's diagnostic_file, in order, for gradients."),
    ] = None,
    once: Annotated[bool, Option("--once", help="Read what is there now, and exit.")] = False,
    select: Annotated[
        list[str] | None, Option(help="A name or pattern of columns to report. Repeatable.")
    ] = None,
    order: Annotated[str, Option(help="Of Stein controls: auto, 2, diagonal, 1 or 0.")] = "auto",
    to: Annotated[str | None, Option(help="Also publish the chains to this address.")] = None,
    save: Annotated[
        Path | None, Option(help="Write a checkpoint at the end, for streamcv report.")
    ] = None,
    timeout: Annotated[
        float | None, Option(min=0, help="Fail if no file grows for this many seconds.")
    ] = None,
    not_reversible: Annotated[
        bool, Option("--not-reversible", help="A table's sampler is not reversible.")
    ] = False,
    thinned: Annotated[
        bool, Option("--thinned", help="A table's rows are not consecutive steps.")
    ] = False,
    decimal: Annotated[
        str | None, Option(help="A table's decimal mark, '.' or ',', if it is unclear.")
    ] = None,
    encoding: Annotated[
        str | None, Option(help="For text that is not Unicode, such as cp1252.")
    ] = None,
    method: options.Method = "auto",
    burn_in: options.BurnIn = 0,
    discard: options.Discard = 0.0,
    until_mcse: options.UntilMcse = None,
    until_relative: options.UntilRelative = None,
    targets: options.UntilTargets = None,
    interval: options.Interval = 0.5,
    json: options.Json = False,
    web: options.Web = False,
    web_port: options.WebPort = 0,
    key: options.Key = None,
    trust: options.Trust = None,
) -> None:
    """Monitor CmdStan files or plain tables as they are written."""
    from streamcv.cli.monitor import monitor
    from streamcv.controls.stein import checked_order
    from streamcv.feed import Feed
    from streamcv.files.follower import Follower
    from streamcv.files.lines import STDIN
    from streamcv.files.source import Reading
    from streamcv.inference.options import Options
    from streamcv.state import checkpoint
    from streamcv.state.inputs import positive_number

    if not files and sys.stdin.isatty():
        raise ValueError("name the files to follow, or pipe a table in")
    if save and save.exists():
        # Only a checkpoint may be overwritten, never a file of draws named by mistake.
        checkpoint.load(save)
    rule = options.stop_rule(until_mcse, until_relative, targets)
    feed = Feed(to, Options(method, discard, burn_in), options.keys(key, trust))
    reading = Reading(
        feed, tuple(select or ()), checked_order(order), decimal, not not_reversible, thinned
    )
    follower = Follower(files or [STDIN], diagnostic or [], reading, once=once, encoding=encoding)
    updates = follower.updates(positive_number("interval", interval), rule, timeout)
    missing = [str(path) for path in files or () if path != STDIN and not path.exists()]
    greeting = f"Waiting for {', '.join(missing)}" if missing and not once else ""
    monitor(follower, updates, rule, greeting, json=json, web_port=web_port if web else None)
    if save:
        checkpoint.save(save, checkpoint.Saved(follower._chains(), method, burn_in))
