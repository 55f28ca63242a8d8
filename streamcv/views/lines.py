"""Output for pipes and logs: a line for each update."""

import json

from rich.console import Console

from streamcv.result import digits, tables, text
from streamcv.views import Frame
from streamcv.views.terminal import print_result

_TARGETS_A_LINE = 3


class JsonView:
    def show(self, frame: Frame) -> None:
        print(json.dumps(frame.estimate.to_dict(frame.prob), allow_nan=False), flush=True)

    finish = show

    def close(self) -> None:
        pass


class PlainView:
    def __init__(self) -> None:
        self._last = ""

    def show(self, frame: Frame) -> None:
        estimate = frame.estimate
        parts = [f"n={estimate.n}"]
        for index in tables.shown_targets(estimate, _TARGETS_A_LINE):
            mean, error = estimate.mean[index], estimate.mcse[index]
            name = tables.printable(estimate.names[index])
            plain = digits.to_error(estimate.plain[index], estimate.plain_mcse[index])
            parts.append(
                f"{name}={digits.to_error(mean, error)}±{digits.brief(error)} (plain {plain})"
            )
        parts += dict.fromkeys(f"!{alert.code}" for alert in estimate.warnings)
        parts += ["!silent"] * any(chain.status == "silent" for chain in estimate.chains.values())
        if estimate.chains and (line := "  ".join(parts)) != self._last:
            print(line, flush=True)
            self._last = line

    def finish(self, frame: Frame) -> None:
        print_result(Console(width=text.WIDTH, color_system=None), frame)

    def close(self) -> None:
        pass
