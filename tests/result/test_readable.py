"""The printed table and the plots, of a small model and of a large one."""

import io

import numpy as np
import pytest

from streamcv import summary
from tests.support import autoregression

RNG = np.random.default_rng(0)


def draws(*shape):
    return RNG.normal(size=(2, 300, *shape))


@pytest.fixture(scope="module")
def large():
    effects = draws(900)
    effects[..., 777] = autoregression(RNG, 600, 0.99).reshape(2, 300)
    return summary(
        {"a": draws(), "effect": effects, "slope": draws(), "b": draws(10, 10), "c": draws(3)}
    )


def test_a_long_table_keeps_the_order_the_scalars_and_the_worst_entry(large):
    lines = str(large).splitlines()
    shown = [name for line in lines if (name := line.split()[0]) in large.names]
    assert len(lines) <= 70
    assert shown == [name for name in large.names if name in shown]
    assert {"a", "slope", "c[2]", "effect[0]", "effect[777]", "b[0,0]"} <= set(shown)
    assert f"… and {1005 - len(shown)} more targets, in effect, b" in lines
    assert "estimate['effect']" in str(large)


def test_any_table_fits_in_70_lines():
    many = {
        f"a_long_name_for_variable_{index}_of_many": draws(index % 4 + 1) * 1e-7
        for index in range(90)
    }
    assert len(str(summary(many)).splitlines()) <= 70


def test_names_are_never_cut_until_they_are_equal():
    names = [f"weekly_signup_{arm}_conversion_rate" for arm in ("control", "variant")]
    z = draws(2)
    rows = str(summary(z / 1e3 + 0.04, names=names, z=z, gradient=-z)).splitlines()[2:4]
    assert rows[0].split()[0] != rows[1].split()[0]


def test_a_gain_at_its_cap_is_marked_and_each_error_is_named():
    z = draws()
    lines = str(summary({"x": z, "noisy": z + draws()}, z=z, gradient=-z, ci_prob=0.8)).splitlines()
    assert lines[1].split()[:6] == ["target", "mean", "sd", "10%", "90%", "mcse_mean"]
    assert ("≥" in lines[2], "≥" in lines[3]) == (True, False)
    assert "10% to 90% is the 80% credible interval" in lines[4]


@pytest.mark.extras
@pytest.mark.parametrize("kind", ["forest", "density", "trace", "gain"])
def test_every_plot_is_drawn(large, kind):
    from matplotlib import pyplot

    odd = {
        "$a$_b$": draws(),
        "count": RNG.poisson(2, (2, 300)),
        "one": 1 + 0 * draws(),
        "nan": np.nan * draws(),
    }
    for estimate in (large, summary(odd)):
        (figure := estimate.plot(kind)).savefig(io.BytesIO(), format="pdf")
        assert figure.get_figheight() < 11
        assert "Red: not to be trusted" in figure.get_supxlabel() or estimate is not large
        pyplot.close(figure)


@pytest.mark.extras
def test_the_plots_show_the_estimates_own_numbers():
    from matplotlib import pyplot
    from scipy import stats

    z = RNG.normal(size=(2, 1000))
    estimate = summary({"x": z, "y": z + 1}, z=z, gradient=-z)
    wide, _, means = estimate.plot("forest").axes[0].collections
    np.testing.assert_allclose(np.array(wide.get_segments())[..., 0].T, estimate.interval())
    np.testing.assert_allclose(means.get_offsets()[:, 0], estimate.mean)
    x, height = estimate.plot("density", "y").axes[0].lines[0].get_data()
    np.testing.assert_allclose(height / np.trapezoid(height, x), stats.norm.pdf(x, 1), atol=0.02)
    steps, values = estimate.plot("trace", "x").axes[0].lines[1].get_data()
    np.testing.assert_array_equal(values, z[1, steps - 1])
    points = estimate.plot("gain").axes[0].collections[0].get_offsets()
    np.testing.assert_allclose((points[:, 0] / points[:, 1]) ** 2, estimate.vrf)
    pyplot.close("all")
    with pytest.raises(ValueError, match="kind must be one of"):
        estimate.plot("violin")
