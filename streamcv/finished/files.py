"""Files that `streamcv follow` reads."""

import os
import re
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from streamcv.files.follower import Follower
from streamcv.files.formats.columnar import is_frame
from streamcv.files.reading import Format, Reading
from streamcv.finished.trace import Choices
from streamcv.inference import Options
from streamcv.progress import Bar
from streamcv.result import Estimate
from streamcv.run import Chains


class Paths(NamedTuple):
    draws: list[Path]
    diagnostics: list[Path]
    """One for each of `draws`, or none."""
    frame: Any = None
    """A data frame, in place of any file."""


def paths_of(draws: Any) -> Paths | None:
    if is_frame(draws):
        return Paths([], [], draws)
    given = draws if isinstance(draws, list | tuple) and draws else [draws]
    if all(isinstance(each, str | os.PathLike) for each in given):
        return Paths(list(map(Path, given)), [])
    return None


def estimate(paths: Paths, formats: tuple[Format, ...], choices: Choices, bar: Bar) -> Estimate:
    chains = Chains(Options("auto", choices.discard, choices.warmup, "summary"))
    reading = Reading(chains, choices.select, choices.order, formats=formats, tell=bar.remark)
    try:
        with closing(Follower(paths.draws, paths.diagnostics, reading, once=True)) as follower:
            bar.begin("Reading files")
            if paths.frame is not None:
                follower.add_frame(paths.frame)
            while not follower.advance().ended:
                follower.pause()
            bar.begin("Learning controls")
            follower.settle()
            return follower.estimate()
    except ValueError as error:
        error.args = (_for_summary(str(error)),)
        raise


def _for_summary(message: str) -> str:
    """A reader's errors name the command's options, of which `summary` has only two."""
    message = message.replace("--select", "select=").replace("--order 0", "order=0")
    message = message.replace("give --weight none", "name it in select=")
    return re.sub(r"(?<= )(--[a-z]+)", r"the command streamcv follow --once \1", message)
