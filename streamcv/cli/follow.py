import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from streamcv.cli import options


def follow(
    watching: options.Watching,
    files: Annotated[
        list[Path] | None,
        Argument(help="Files, a folder or a quoted pattern; - or none for standard input."),
    ] = None,
    diagnostic: Annotated[
        list[Path] | None,
        Option(help="Each output file's diagnostic_file, in order, for gradients."),
    ] = None,
    model: Annotated[
        Path | None, Option(help="CmdStan's compiled program, for gradients with no --diagnostic.")
    ] = None,
    data: Annotated[
        Path | None, Option(help="That program's data, if not the file that the run names.")
    ] = None,
    once: Annotated[bool, Option("--once", help="Read what is there now, and exit.")] = False,
    select: Annotated[
        list[str] | None, Option(help="A name or pattern of columns to report. Repeatable.")
    ] = None,
    order: Annotated[
        str, Option(help="auto learns controls; 2, diagonal or 1 gives polynomial ones; 0 none.")
    ] = "auto",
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
    format: Annotated[
        str | None,
        Option(
            help="In place of the guess: stan, beast, mrbayes, revbayes, bayestraits, phylobayes, "
            "gphocs, cobaya, cosmosis, getdist, coda, emcee, parquet, draws_array or table."
        ),
    ] = None,
    chain: Annotated[str | None, Option(help="The column that names the chain, or none.")] = None,
    step: Annotated[str | None, Option(help="The column that counts the steps, or none.")] = None,
    weight: Annotated[
        str | None, Option(help="The column with the steps that a row stands for, or none.")
    ] = None,
    key: options.Key = None,
    trust: options.Trust = None,
) -> None:
    """Monitor CmdStan's files, other samplers' logs or plain tables as they are written."""
    from streamcv.adapters.registry import WRITERS, ReadingOfAnyFormat
    from streamcv.cli.monitor import monitor, note
    from streamcv.controls.stein import checked_order
    from streamcv.files.follower import Follower
    from streamcv.files.formats import registry
    from streamcv.files.search import is_open_ended
    from streamcv.files.text.byte_source import STDIN
    from streamcv.finished import labelled, stores, trace
    from streamcv.run import Chains
    from streamcv.state import checkpoint

    if not files and sys.stdin.isatty():
        raise ValueError("name the files to follow, or pipe a table in")
    if save and save.exists():
        # Only a checkpoint may be overwritten, never a file of draws named by mistake.
        checkpoint.load(save)
    rule, keys, outlet = watching.rule(), options.keys(key, trust), None
    if to:
        from streamcv.wire.sending.forwarder import Forwarder  # loads ZeroMQ

        outlet = Forwarder(to, keys)
    chains = Chains(watching.options(), outlet)
    reading = ReadingOfAnyFormat(
        chains, tuple(select or ()), checked_order(order), decimal, not not_reversible, thinned
    )
    if data and not model:
        raise ValueError("--data goes with --model")
    reading.model, reading.data = model, data
    given = {"chain": chain, "step": step, "weight": weight}
    reading.roles = {role: column for role, column in given.items() if column}
    reading.format, reading.tell = registry.checked(format, reading.formats), note
    if not model and (stored := stores.among(files or ())):
        # ArviZ's files are written once, when the run is over.
        with ExitStack() as opened:
            hint = "For a gain, pass the data and their model to streamcv.summary."
            found = labelled.trace(stores.opened(stored, opened), WRITERS, "")
            found.hint, choices = hint, trace.Choices(reading.select, reading.order, 0, 0.0)
            note(f"{stored[0]} is ArviZ data.")
            monitor(trace.Finished(found, choices, chains), rule, watching, "")
    else:
        paths = files or [STDIN]
        follower = Follower(paths, diagnostic or [], reading, once=once, encoding=encoding)
        absent = [p for p in paths if p != STDIN and not (p.exists() or is_open_ended(p))]
        greeting = f"Waiting for {', '.join(map(str, absent))}" if absent and not once else ""
        monitor(follower, rule, watching, greeting, timeout=timeout)
    if save:
        checkpoint.save(save, chains.saved())
