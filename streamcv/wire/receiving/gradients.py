"""The monitor's one pipeline, and the rows that Python publishers send to its learner."""

from dataclasses import replace

import numpy as np

from streamcv.alerts import about_controls
from streamcv.gradients.learning.learner import Learner
from streamcv.gradients.pipeline import Pipeline
from streamcv.run import Chains
from streamcv.state import Array, Controlled, Layout, Recorder
from streamcv.wire.gradient_rows import GradientRows

# A convention. Gaps come only with outages, so the shortest are forgotten beyond this many.
_MOST_GAPS = 64


class Unseen:
    """The places in one chain from which no row has come. A publisher's sample repeats rows."""

    def __init__(self) -> None:
        self._gaps = [(0, np.iinfo(np.int64).max)]

    def take(self, places: Array) -> Array:
        """Which of these are new. All from the first to the last then count as seen."""
        new = np.searchsorted(np.ravel(self._gaps), places, "right") % 2 == 1
        first, stop = int(places[0]), int(places[-1]) + 1
        left = [((low, min(high, first)), (max(low, stop), high)) for low, high in self._gaps]
        self._gaps = [(low, high) for pair in left for low, high in pair if low < high]
        if len(self._gaps) > _MOST_GAPS:
            self._gaps.remove(min(self._gaps, key=lambda gap: gap[1] - gap[0]))
        return new


class GradientIntake:
    """Call it under the chains' lock."""

    def __init__(self, chains: Chains) -> None:
        self._chains, self._unseen = chains, dict[Recorder, Unseen]()

    @property
    def _learner(self) -> Learner | None:
        return self._chains.pipeline.learner if self._chains.pipeline else None

    def pipeline_for(self, layout: Layout) -> Pipeline | None:
        """The first rows with a gradient make it. Those of another dimension cannot join."""
        if (pipeline := self._chains.pipeline) is None:
            self._chains.use(pipeline := Pipeline(layout))
        if (own := len(layout.coordinates)) != (d := len(pipeline.coordinates)):
            self._chains.note(about_controls.other_dimension(own=own, others=d))
            return None
        return pipeline

    def take(self, recorder: Recorder, rows: GradientRows, layout: Layout) -> None:
        """`layout` is that of the targets here, which a function may have made."""
        pipeline = self.pipeline_for(replace(layout, coordinates=rows.coordinates))
        if pipeline and (learner := pipeline.learner):
            if len(rows.targets) == layout.m > len(learner.targets):
                values, *rest = np.hsplit(rows.table, [layout.m])
                table = np.hstack([values[:, learner.targets], *rest])
                rows = rows._replace(targets=learner.targets, table=table)
            new = self._unseen.setdefault(recorder, Unseen()).take(rows.places)
            if np.array_equal(rows.targets, learner.targets) and new.any():
                rows = rows if new.all() else rows.part(new)
                learner.add_table(recorder, rows.places, rows.table)

    def restore(self, recorder: Recorder, offered: Controlled | None) -> None:
        """After a publisher's word on its chain, which knows nothing of what was learned here."""
        if self._learner:
            self._learner.mark(recorder, offered)

    def forget(self, recorder: Recorder) -> None:
        self._unseen.pop(recorder, None)
        if self._learner:
            self._learner.forget(recorder)
