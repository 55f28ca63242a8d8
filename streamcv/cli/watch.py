from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from streamcv.cli import options
from streamcv.wire import DEFAULT_ADDRESS


def watch(
    address: Annotated[
        list[str] | None, Argument(help=f"Where to listen. [default: {DEFAULT_ADDRESS}]")
    ] = None,
    connect: Annotated[
        bool, Option("--connect", help="Connect to publishers that bind, in place of listening.")
    ] = False,
    exit_when_done: Annotated[
        bool, Option("--exit-when-done", help="Exit once every chain is done.")
    ] = False,
    chains: Annotated[
        int | None, Option(min=1, help="Chains to expect before exiting or stopping the run.")
    ] = None,
    timeout: Annotated[
        float | None, Option(min=0, help="Fail if nothing arrives for this many seconds.")
    ] = None,
    checkpoint: Annotated[
        Path | None, Option(help="Keep the state in this file, and resume from it.")
    ] = None,
    checkpoint_every: Annotated[float, Option(help="Seconds between checkpoints.")] = 30.0,
    max_memory: Annotated[int, Option(min=1, help="MiB that the chains' states may take.")] = 4096,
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
    insecure: options.Insecure = False,
) -> None:
    """Monitor the chains that publish to ADDRESS."""
    from streamcv.cli.monitor import monitor
    from streamcv.wire.subscriber import Subscriber

    rule = options.stop_rule(until_mcse, until_relative, targets)
    with Subscriber(
        address or DEFAULT_ADDRESS,
        method=method,
        discard=discard,
        burn_in=burn_in,
        until=rule,
        chains=chains,
        interval=interval,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
        bind=not connect,
        keys=options.keys(key, trust),
        insecure=insecure,
        max_memory=max_memory << 20,
    ) as subscriber:
        updates = subscriber.updates(until_done=exit_when_done, timeout=timeout)
        monitor(
            subscriber,
            updates,
            rule,
            f"Watching {subscriber.address}",
            json=json,
            web_port=web_port if web else None,
        )
