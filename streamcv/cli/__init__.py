"""The `streamcv` command. Commands import what they use when they run, to keep --help quick.

| Module | Job |
|---|---|
| `watch`, `follow`, `report`, `demo`, `keygen` | the commands |
| `options` | what several of them share |
| `monitor` | shows a run until it ends |
| `processes` | the demo's samplers |
"""

import atexit
import gc
import io
import os
import sys
import warnings
from typing import Annotated

import typer

from streamcv import __version__
from streamcv.cli import demo, follow, keygen, report, watch
from streamcv.cli.options import watches

app = typer.Typer(
    help="Control-variate estimates and convergence checks for MCMC samplers, as they run.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"streamcv {__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version and exit."
        ),
    ] = False,
) -> None:
    pass


app.command()(watches(demo.demo, interval=0.25))
for _command in (watches(watch.watch), watches(follow.follow), report.report, keygen.keygen):
    app.command()(_command)


def run(command: typer.Typer, name: str) -> None:
    """Run a command line, turning each expected fault into one line and exit status 1."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    warnings.formatwarning = lambda message, *_, **__: f"{message}\n"
    try:
        command(prog_name=name)
    except MemoryError:
        sys.exit("error: out of memory. Report fewer targets, as with follow --select")
    except (ValueError, OSError, ImportError) as error:
        from streamcv.result import printable

        message = str(error)
        if isinstance(error, OSError) and error.strerror:
            message = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
        sys.exit(f"error: {printable(message)}")


def main() -> None:
    # Arrow's own allocator reserves a gigabyte of address space, which a scheduler's limit counts.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # Python's last collections of garbage would take an eighth of a short command's time.
    atexit.register(gc.freeze)
    run(app, "streamcv")
