"""A block's moments against their definitions, whatever the working memory held before."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from streamcv.state import Block, Layout, scratch
from streamcv.state.moments.centred import Moments
from streamcv.state.moments.fold import fold


def folded(f, g, pg, previous=None):
    layout = Layout(("f",) * f.shape[1], ("g",) * g.shape[1], has_pg=True)
    scratch.table(100, 400)[:] = np.nan
    with np.errstate(all="ignore"):
        return Moments(layout, fold(layout, Block(f, g, pg), previous, [0]).moments)


@given(st.integers(1, 300), st.integers(1, 4), st.integers(1, 9), st.booleans(), st.booleans())
@example(1, 1, 1, True, False)
@example(64, 1, 7, False, True)
def test_every_sum_is_its_definition(rows, m, k, follows, far):
    rng = np.random.default_rng(rows)
    # Whole numbers, so that G often stays, and so that a large offset loses no digit.
    f, g, pg = (rng.integers(-2, 3, (rows + 1, width)) * 1.0 for width in (m, k, k))
    offset = 1e9 * far
    previous = np.array([g[0], pg[0]]) + offset if follows else None
    found = folded(f[1:] + offset, g[1:] + offset, pg[1:] + offset, previous)

    x = np.hstack([f, g - pg, g + pg])[1:]
    centred, first = x - x.mean(axis=0), 0 if follows else 1
    d, moves = (g[1:] - pg[:-1])[first:], np.diff(g, axis=0)[first:]
    c = (g[:-1] - g[1:].mean(axis=0))[first:]
    wanted = {
        "count": rows,
        "mean": x.mean(axis=0) + offset * np.repeat([1, 0, 2], [m, k, k]),
        "squares": (centred**2).sum(axis=0),
        "cross": centred[:, m:].T @ centred[:, : m + k],
        "pairs": len(d),
        "d_outer": d.T @ d,
        "lag": np.sum([d, d * c, d * d * c, (d * c) ** 2, moves > 0, moves < 0], axis=1),
    }
    for name, value in wanted.items():
        np.testing.assert_allclose(getattr(found, name), value, 1e-14, 1e-10, err_msg=name)


@pytest.mark.parametrize("lag_one", [-1, -0.999, 0, 0.999999, 1])
def test_neither_u_nor_w_is_lost_beside_the_other(lag_one):
    f, g = np.random.default_rng(0).normal(size=(2, 300, 1))
    found, w, u = folded(f, g, lag_one * g), g + lag_one * g, g - lag_one * g
    wanted = [np.cov(each.T, f.T, bias=True)[0, 1] * 300 for each in (u, w)]
    np.testing.assert_allclose(found.cross[:, 0], wanted, rtol=1e-9)
    np.testing.assert_allclose(found.squares[1], u.var() * 300, rtol=1e-9)
    # W's is a difference of terms the size of U's.
    np.testing.assert_allclose(found.squares[2], w.var() * 300, 1e-9, 1e-14 * found.squares[1])


@pytest.mark.parametrize("row", [0, 20, 39])
@pytest.mark.parametrize("part", [1, 2])
def test_a_nan_stays_with_its_own_control(row, part):
    arrays = np.random.default_rng(0).normal(size=(3, 40, 3))
    clean = folded(*arrays, previous=np.ones((2, 3)))
    arrays[part, row, 1] = np.nan
    found = folded(*arrays, previous=np.ones((2, 3)))
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(found.mean)), [4, 7])
    np.testing.assert_array_equal(found.lag[:, ::2], clean.lag[:, ::2])
    others = np.ix_([0, 2, 3, 5], [0, 1, 2, 3, 5])
    np.testing.assert_array_equal(found.cross[others], clean.cross[others])
