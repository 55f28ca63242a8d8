"""Options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

if TYPE_CHECKING:
    from streamcv.inference.stopping import StopRule
    from streamcv.wire.keys import Keys

Json = Annotated[bool, Option("--json", help="Print one JSON object a line; the last is final.")]
Method = Annotated[str, Option(help="auto, centred, K, gamma, iid, batch or plain.")]
BurnIn = Annotated[int, Option(min=0, help="Draws to drop from the start of each chain.")]
Discard = Annotated[float, Option(help="Share of each chain to drop from its start, such as 0.25.")]
Interval = Annotated[float, Option(help="Seconds between updates.")]
UntilMcse = Annotated[float | None, Option(help="Stop when the standard error is this small.")]
UntilRelative = Annotated[
    float | None, Option(help="Stop when the standard error is this share of the posterior sd.")
]
UntilTargets = Annotated[
    list[str] | None,
    Option(
        "--target", help="A name or pattern that the goal applies to. Repeatable; default: all."
    ),
]
Web = Annotated[bool, Option("--web", help="Also serve a live page on loopback.")]
WebPort = Annotated[int, Option(min=0, max=65535, help="The page's port; 0 picks a free one.")]
Variant = Annotated[str | None, Option(help="The model's other data or controls; see --list.")]
Data = Annotated[Path | None, Option(help="A CSV file in place of the model's generated data.")]
Seed = Annotated[int, Option(min=0, help="Each chain gets its own random stream from this.")]
Scheduler = Annotated[
    str | None, Option(help="Run the chains on the Dask cluster at this address.")
]
Key = Annotated[Path | None, Option(help="This end's .key_secret file, from streamcv keygen.")]
Trust = Annotated[
    list[Path] | None,
    Option(help="A public .key file of the other end, or a folder of them. Repeatable."),
]
Insecure = Annotated[bool, Option("--insecure", help="Allow binding beyond loopback without keys.")]


def stop_rule(
    mcse: float | None, relative: float | None, targets: list[str] | None
) -> "StopRule | None":
    from streamcv.inference.stopping import StopRule

    if mcse is None and relative is None:
        if targets:
            raise ValueError("--target needs a goal: --until-mcse or --until-relative")
        return None
    return StopRule(mcse, relative, targets or ())


def keys(key: Path | None, trust: list[Path] | None) -> "Keys | None":
    from streamcv.wire.keys import Keys

    if bool(key) != bool(trust):
        raise ValueError(
            "--key and --trust go together: this end's secret key, and the other's public key"
        )
    return Keys(key, trust) if key and trust else None
