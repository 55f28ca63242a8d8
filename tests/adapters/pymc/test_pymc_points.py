"""PyMC's points, packed as bytes."""

import numpy as np
import pytest

from streamcv.adapters.pymc.points import Points

FIRST = {"a": np.zeros((), np.float32), "b": np.zeros((2, 3)), "label": np.zeros(2, int)}


def test_values_of_any_type_or_layout_keep_their_places():
    points, table = Points(FIRST, "float64"), np.arange(6).reshape(3, 2).T
    packed = points.packed({"label": np.array([7, 8], np.int8), "b": table, "a": 0.5})
    np.testing.assert_array_equal(points.joined([packed]), [[0.5, 0, 2, 4, 1, 3, 5, 7, 8]])
    np.testing.assert_equal(points.unpacked(packed), {"a": 0.5, "b": table, "label": [7, 8]})
    assert points.unpacked(packed)["label"].dtype == int


def test_a_point_from_nuts_of_another_precision_is_converted_and_another_shape_is_named():
    points = Points({"a": FIRST["a"], "b": FIRST["b"]}, "float64")
    packed = points.packed_from_nuts({"b": np.ones((2, 3)), "a": np.array(2.0)})
    np.testing.assert_array_equal(points.joined([packed]), [[2, 1, 1, 1, 1, 1, 1]])
    with pytest.raises(ValueError, match="b has changed its shape"):
        points.packed_from_nuts({"a": FIRST["a"], "b": np.ones(5)})
