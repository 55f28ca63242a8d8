"""python -m producers MODEL ADDRESS"""

import os
import signal
import threading
from functools import partial
from typing import Annotated, Any

import numpy as np
import typer
from typer import Argument, Option

import producers
from streamcv import Publisher
from streamcv.cli import options, run
from streamcv.extras import require
from streamcv.wire import DEFAULT_ADDRESS

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


def _list_models() -> None:
    for name in producers.MODELS:
        model = producers.model_class(name)
        print(f"{name}\n    {(model.__doc__ or '').splitlines()[0]}")
        if model.variants:
            print(f"    --variant {' | '.join(model.variants)}")
        if model.data_columns:
            print(f"    --data FILE with the columns {', '.join(model.data_columns)}")


def _end_with_input() -> None:
    """The parent holds the other end of the pipe, which closes however it dies."""
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)


@app.command()
def produce(
    name: Annotated[
        str | None, Argument(metavar="MODEL", help="One of those that --list shows.")
    ] = None,
    address: Annotated[str, Argument(help="Where the monitor listens.")] = DEFAULT_ADDRESS,
    list_models: Annotated[bool, Option("--list", help="List the models and exit.")] = False,
    variant: options.Variant = None,
    data: options.Data = None,
    steps: Annotated[int, Option(min=1, help="Steps in the chain.")] = 100_000,
    chain: Annotated[int, Option(min=0, help="The chain's number: give each process its own.")] = 0,
    seed: options.Seed = 0,
    burn_in: options.BurnIn = 0,
    scheduler: options.Scheduler = None,
    chains: Annotated[int, Option(min=1, help="With --scheduler, the chains to run.")] = 4,
    key: options.Key = None,
    trust: options.Trust = None,
    with_parent: Annotated[bool, Option(hidden=True, help="End if the parent is killed.")] = False,
) -> None:
    """Run one chain of one of the paper's samplers, and publish it to ADDRESS."""
    if list_models or name is None:
        _list_models()
        return
    if with_parent:
        threading.Thread(target=_end_with_input, daemon=True).start()
    model = producers.load(name, variant, data)
    stream: dict[str, Any] = {
        "names": model.targets,
        "control_names": model.controls,
        "reversible": model.reversible,
        "burn_in": burn_in,
        "total": steps,
        "keys": options.keys(key, trust),
    }
    if scheduler:
        from streamcv.cluster import run_chains

        # Ending this process must end the tasks too, as Ctrl-C does.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with require("distributed", "dask").Client(scheduler) as client:
            sampler = partial(producers.one_chain, name, variant, data, steps)
            run_chains(client, sampler, chains, seed=seed, address=address, **stream)
        return
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[chain]))
    with Publisher(address, chain, **stream) as publisher:
        for block in model.chain(rng, steps):
            publisher.publish_many(*block)
            if publisher.should_stop:
                break


if __name__ == "__main__":
    run(app, "python -m producers")
