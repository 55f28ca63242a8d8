"""Output for programs: a JSON object for each update."""

import json

from streamcv.views import Frame


class JsonView:
    def show(self, frame: Frame) -> None:
        print(json.dumps(frame.estimate.to_dict(frame.prob), allow_nan=False), flush=True)

    finish = show

    def close(self) -> None:
        pass
