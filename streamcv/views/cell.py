"""The live table in a notebook's cell."""

from streamcv.views import Frame


class CellView:
    def __init__(self) -> None:
        from IPython.display import display

        self._handle = display("Waiting for draws", display_id=True)

    def show(self, frame: Frame) -> None:
        self._handle.update(frame.estimate)

    finish = show

    def close(self) -> None:
        pass
