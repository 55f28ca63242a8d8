"""ArviZ data that no model comes with."""

import numpy as np
import pytest

from streamcv import summary
from tests.finished.test_arrays import MU, RATE
from tests.support import assert_same, fed


def arviz_data(dims=None, coords=None, **groups):
    import arviz

    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, dims=dims, coords=coords, save_warmup=True)
    return arviz.from_dict(groups, dims=dims, coords=coords, save_warmup=True)


@pytest.fixture
def data():
    return arviz_data(
        {"mu": ["region"]},
        {"region": ["north", "south"]},
        posterior={"rate": RATE, "mu": MU, "rate_log__": np.log(RATE)},
        warmup_posterior={"rate": 99 + RATE[:, :50]},
        sample_stats={"diverging": np.tile(np.arange(1000) % 100 == 1, (4, 1))},
    )


def test_labels_warm_up_and_divergences(data):
    estimate = summary(data)
    assert estimate.names == ("rate", "mu[north]", "mu[south]")
    np.testing.assert_allclose(estimate.plain, [RATE.mean(), *MU.mean(axis=(0, 1))])
    assert {(c.n, c.warmup, c.divergences) for c in estimate.chains.values()} == {(1000, 50, 10)}
    assert "model=" in str(estimate)
    assert summary(data, select="mu[south]").plain == pytest.approx(MU[..., 1].mean())


def test_parts_of_it_in_any_order_of_dimensions(data):
    posterior = data.posterior["mu"].transpose("region", "draw", "chain")
    for part in (posterior, posterior.to_dataset(), data.posterior):
        assert_same(summary(part, select="mu"), summary(data, select="mu"))
    kept = summary(data.sel(chain=[1, 3], draw=slice(500, None)))
    assert {name: chain.divergences for name, chain in kept.chains.items()} == {"1": 5, "3": 5}
    with pytest.raises(ValueError, match="needs the dimensions chain and draw"):
        summary(posterior.stack(sample=("chain", "draw")))
    with pytest.raises(ValueError, match="no posterior"):
        summary(arviz_data(prior={"rate": RATE}))


@pytest.mark.extras
def test_a_netcdf_file(data, tmp_path):
    data.to_netcdf(tmp_path / "trace.nc")
    assert_same(summary(tmp_path / "trace.nc"), summary(data))
    assert summary(str(tmp_path / "trace.nc")).chains == summary(data).chains


def test_chains_that_were_padded_to_one_length():
    padded = np.where(np.arange(1000) < np.array([[1000], [700], [0], [900]]), RATE, np.nan)
    estimate = summary(arviz_data(posterior={"rate": padded}))
    assert [chain.n for chain in estimate.chains.values()] == [1000, 700, 0, 900]
    assert estimate.plain == pytest.approx(np.nanmean(padded))


def test_the_walkers_of_emcee_are_one_chain(data):
    data.posterior.attrs["inference_library"] = "emcee"
    whole = fed((RATE.T.ravel(),), names=["rate"], walkers=4).get()
    assert_same(summary(data, select="rate"), whole)


def test_a_group_and_some_of_its_labels_and_draws(data):
    chosen = summary(data, var_names="~rate", coords={"region": "south", "draw": slice(2, 101)})
    assert (chosen.names, chosen.n) == (("mu[south]",), 400)
    assert chosen.plain == pytest.approx(MU[:, 2:102, 1].mean())
    assert {chain.divergences for chain in chosen.chains.values()} == {1}
    assert summary(data, group="warmup_posterior").plain == pytest.approx(99 + RATE[:, :50].mean())
