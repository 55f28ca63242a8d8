from pathlib import Path
from typing import Annotated

from typer import Argument


def keygen(name: Annotated[Path, Argument(help="Writes NAME.key and NAME.key_secret.")]) -> None:
    """Make a key pair, for encrypted connections that only trusted ends can join."""
    from streamcv.wire.keys import generate

    public, secret = generate(name)
    print(f"{secret}: keep this, and give it to --key. Only you can read it.")
    print(f"{public}: copy this to the other end, and give it to --trust there.")
