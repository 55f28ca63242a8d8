import numpy as np
import pytest

from streamcv.controls import Stein


@pytest.fixture
def gradients(monkeypatch):
    """Records each (z, gradient) that reaches the Stein builder."""
    seen, build = [], Stein.__call__

    def recording(self, z, gradient):
        seen.extend(zip(np.array(z), np.array(gradient), strict=True))
        return build(self, z, gradient)

    monkeypatch.setattr(Stein, "__call__", recording)
    return seen
