"""Options that several commands share."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import BadParameter, Option

if TYPE_CHECKING:
    from streamcv.inference import Options, StopRule
    from streamcv.wire.keys import Keys

Json = Annotated[bool, Option("--json", help="Print one JSON object a line; the last is final.")]
Method = Annotated[str, Option(help="auto, centred, K, gamma, iid, batch or plain.")]
BurnIn = Annotated[int, Option(min=0, help="Draws to drop from the start of each chain.")]


def _share(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise BadParameter("it must be a share, such as 0.25, or auto") from None


Discard = Annotated[
    Any,
    Option(
        parser=_share,
        metavar="SHARE|auto",
        help="Share of each chain to drop from its start, such as 0.25; auto drops any transient.",
    ),
]


def _checked_prob(value: float) -> float:
    if not 0 < value < 1:
        raise BadParameter("it must be between 0 and 1, such as 0.95")
    return value


Prob = Annotated[
    float, Option(callback=_checked_prob, help="The mass of the central posterior interval.")
]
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


class Watching(NamedTuple):
    """The options of every command that watches a run."""

    method: Method = "auto"
    burn_in: BurnIn = 0
    discard: Discard = 0.0
    until_mcse: Annotated[
        float | None, Option(help="Stop when the standard error is this small.")
    ] = None
    until_relative: Annotated[
        float | None, Option(help="Stop when the standard error is this share of the posterior sd.")
    ] = None
    target: Annotated[
        list[str] | None,
        Option(help="A name or pattern that the goal applies to. Repeatable; default: all."),
    ] = None
    statistic: Annotated[
        list[str] | None,
        Option(
            help="What must reach the goal: mean, sd, q5, q50 or q95. Repeatable; default: mean."
        ),
    ] = None
    interval: Annotated[float, Option(help="Seconds between updates.")] = 0.5
    prob: Prob = 0.9
    json: Json = False
    web: Annotated[bool, Option("--web", help="Also serve a live page on loopback.")] = False
    web_port: Annotated[
        int, Option(min=0, max=65535, help="The page's port; 0 picks a free one.")
    ] = 0

    def options(self) -> "Options":
        from streamcv.inference import Options

        return Options(self.method, self.discard, self.burn_in, "command")

    def rule(self) -> "StopRule | None":
        from streamcv.inference import StopRule

        if self.until_mcse is None and self.until_relative is None:
            if self.target or self.statistic:
                flag = "--target" if self.target else "--statistic"
                raise ValueError(f"{flag} needs a goal: --until-mcse or --until-relative")
            return None
        return StopRule(
            self.until_mcse, self.until_relative, self.target or (), self.statistic or ("mean",)
        )


def watches(command: Callable[..., None], **defaults: Any) -> Callable[..., None]:
    """Offer the fields of `Watching` as options, and pass them as the command's first argument."""

    @wraps(command)
    def with_options(**given: Any) -> None:
        command(Watching(*map(given.pop, Watching._fields)), **given)

    _, *own = signature(command).parameters.values()
    shared = [
        Parameter(
            name, Parameter.KEYWORD_ONLY, default=value, annotation=Watching.__annotations__[name]
        )
        for name, value in Watching(**defaults)._asdict().items()
    ]
    with_options.__signature__ = Signature([*own, *shared])  # type: ignore[attr-defined]
    with_options.__annotations__ = {each.name: each.annotation for each in [*own, *shared]}
    return with_options


def keys(key: Path | None, trust: list[Path] | None) -> "Keys | None":
    if bool(key) != bool(trust):
        raise ValueError(
            "--key and --trust go together: this end's secret key, and the other's public key"
        )
    if not (key and trust):
        return None
    from streamcv.wire.keys import Keys  # loads ZeroMQ

    return Keys(key, trust)
