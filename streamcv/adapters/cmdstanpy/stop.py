"""Ending CmdStan's processes, and making a fit of what they wrote."""

import glob
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from streamcv.adapters.cmdstanpy import pairs
from streamcv.extras import require
from streamcv.files.text.lines import head_of

_TRAILER = "# \n#  Elapsed Time: nan seconds (Warm-up)\n" + "".join(
    f"#                nan seconds ({part})\n" for part in ("Sampling", "Total")
)


def end_processes(mark: str) -> None:
    """This process's children whose command line has `mark` in it."""
    psutil = require("psutil", "cmdstanpy")
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if any(mark in part for part in child.cmdline()):
                child.terminate()


def fit_so_far(paths: list[Path], folder: Path) -> Any:
    """cmdstanpy opens only chains of one length, which their headers must state.

    So copies that are cut to the shortest go in `folder`, and the run's own files stay whole.
    """
    cmdstanpy = require("cmdstanpy", "cmdstanpy")
    # A profile is a CSV file too.
    paths = [path for path in paths if pairs.FORMAT.recognises(head_of(path))]
    starts = [start for path in paths if (start := pairs.start_of(path))]
    outputs = {
        start.path: pairs.diagnostic_of(start, starts, [], anywhere=False)
        for start in starts
        if not start.is_diagnostic
    }
    settings = starts[0].settings if starts else {}
    thin, saved = int(settings.get("thin", 1)), settings.get("save_warmup") in ("1", "true")
    warmup = -(-int(settings["num_warmup"]) // thin) if saved else 0
    rows = {
        path: min(_count(each) for each in (path, other) if each) for path, other in outputs.items()
    }
    if not (outputs := {path: other for path, other in outputs.items() if rows[path] > warmup}):
        return None
    count = min(rows[path] for path in outputs)
    folder.mkdir()
    for path in filter(None, (*outputs, *outputs.values())):
        _copy(path, folder / path.name, count, (count - warmup) * thin)
    for path in outputs:
        for side in path.parent.glob(f"{glob.escape(path.stem)}_*.json"):
            text = _with_length(side.read_text(), (count - warmup) * thin)
            (folder / side.name).write_text(text)
    copies = [str(folder / path.name) for path in outputs]
    diagnostics = [str(folder / path.name) for path in outputs.values() if path]
    if not hasattr(cmdstanpy.CmdStanMCMC, "from_files"):
        fit = cmdstanpy.from_csv(copies)
        fit.runset.diagnostic_files[:] = diagnostics
        return fit
    beside = {
        kind: [own for path in copies if (own := Path(f"{path[:-4]}_{kind}.json")).exists()]
        for kind in ("config", "metric")
    }
    configs = beside["config"] if len(beside["config"]) == len(copies) else beside["config"][0]
    return cmdstanpy.CmdStanMCMC.from_files(
        copies, configs, beside["metric"] or None, diagnostic_files=diagnostics or None
    )


def _is_row(line: bytes) -> bool:
    return line.endswith(b"\n") and not line.startswith((b"#", b"lp__", b"\n", b"\r"))


def _count(path: Path) -> int:
    with open(path, "rb") as file:
        return sum(map(_is_row, file))


def _with_length(text: str, samples: int) -> str:
    return re.sub(r'(num_samples"? [=:] )\d+( \(Default\))?', rf"\g<1>{samples}", text)


def _copy(source: Path, target: Path, rows: int, samples: int) -> None:
    with open(source, "rb") as old, open(target, "wb") as new:
        while rows:
            line = old.readline()
            rows -= _is_row(line)
            is_length = line.startswith(b"#") and b"num_samples" in line
            new.write(_with_length(line.decode(), samples).encode() if is_length else line)
        new.write(_TRAILER.encode())
