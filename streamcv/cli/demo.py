from typing import Annotated

from typer import Argument, Option

from streamcv.cli import options

_STEPS = 100_000
_STEPS_WITH_GOAL = 10_000_000


def demo(
    model: Annotated[str, Argument(help="One of the models that --list shows.")] = "probit",
    list_models: Annotated[bool, Option("--list", help="List the models and exit.")] = False,
    variant: options.Variant = None,
    data: options.Data = None,
    chains: Annotated[int, Option(min=1, help="Producer processes, or Dask tasks, to start.")] = 4,
    steps: Annotated[
        int | None,
        Option(
            min=1,
            help=f"Steps in each chain. [default: {_STEPS}, or {_STEPS_WITH_GOAL} with a goal]",
        ),
    ] = None,
    seed: options.Seed = 0,
    address: Annotated[str, Option(help="Where the monitor listens.")] = "tcp://127.0.0.1:0",
    scheduler: options.Scheduler = None,
    method: options.Method = "auto",
    burn_in: options.BurnIn = 0,
    discard: options.Discard = 0.0,
    until_mcse: options.UntilMcse = None,
    until_relative: options.UntilRelative = None,
    targets: options.UntilTargets = None,
    interval: options.Interval = 0.25,
    json: options.Json = False,
    web: options.Web = False,
    web_port: options.WebPort = 0,
    insecure: options.Insecure = False,
) -> None:
    """Run one of the paper's samplers in several processes, and watch them over ZeroMQ."""
    from streamcv.cli.processes import Producers, list_producers

    if list_models:
        return list_producers()

    from streamcv.cli.monitor import monitor
    from streamcv.wire.subscriber import Subscriber

    rule = options.stop_rule(until_mcse, until_relative, targets)
    settings = {
        "--variant": variant,
        "--data": data and data.resolve(),
        "--steps": steps or (_STEPS_WITH_GOAL if rule else _STEPS),
        "--seed": seed,
        "--burn-in": burn_in,
    }
    each = [settings | {"--chain": index} for index in range(chains)]
    if scheduler:
        each = [settings | {"--scheduler": scheduler, "--chains": chains}]
    with (
        Subscriber(
            address,
            method=method,
            discard=discard,
            until=rule,
            # A cluster may have too few workers to run all the chains at once.
            chains=None if scheduler else chains,
            interval=interval,
            insecure=insecure,
        ) as subscriber,
        Producers(model, subscriber.address, each, on_end=subscriber.close) as producers,
    ):
        greeting = f"Running {model}, watched at {subscriber.address}"
        monitor(
            subscriber,
            producers.checked(subscriber.updates(until_done=False)),
            rule,
            greeting,
            json=json,
            web_port=web_port if web else None,
        )
    return None
