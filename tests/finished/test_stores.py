"""ArviZ data on disk."""

import shutil

import numpy as np
import pytest

from streamcv import summary
from tests.support import assert_same, assert_same_json, autoregression, command, last_json, warning

pytestmark = pytest.mark.extras
X = autoregression(np.random.default_rng(0), 600, 0.5, 3).T


def tree(x=X, first_draw=0, y=1.0, name="mu"):
    import xarray as xr

    coords = {"chain": range(len(x)), "draw": first_draw + np.arange(x.shape[1])}
    return xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset({name: (("chain", "draw"), x)}, coords),
            "sample_stats": xr.Dataset({"diverging": (("chain", "draw"), x > 2.5)}, coords),
            "observed_data": xr.Dataset({"y": y}),
        }
    )


def saved(path, *arguments, **options):
    tree(*arguments, **options).to_netcdf(path, engine="h5netcdf")
    return path


@pytest.mark.parametrize("name", ["fit.nc", "fit.netcdf", "fit.NC4", "fit.h5", "fit"])
def test_netcdf_is_known_by_its_contents(tmp_path, name):
    assert_same(summary(saved(tmp_path / name)), summary(tree()))


def test_zarr_netcdf_3_and_the_command_line(tmp_path):
    tree().to_zarr(tmp_path / "fit.zarr", consolidated=False)
    shutil.make_archive(tmp_path / "fit.zarr", "zip", tmp_path / "fit.zarr")
    tree()["posterior"].to_dataset().to_netcdf(tmp_path / "old.cdf", engine="scipy")
    for name in ("fit.zarr", "fit.zarr.zip", "old.cdf"):
        assert_same(summary(tmp_path / name), summary(tree()))
    found = last_json(command("follow", tmp_path / "fit.zarr", "--once", "--json"))
    assert_same_json(found, summary(tree()))


def test_files_are_chains_or_stretches_of_them(tmp_path):
    paths = [saved(tmp_path / f"chain{index}.nc", X[[index]]) for index in range(3)]
    for given in (paths, tmp_path / "chain*.nc", tmp_path):
        assert_same(estimate := summary(given), summary(tree()))
        assert sum(chain.divergences for chain in estimate.chains.values()) == (X > 2.5).sum()
    later, first = saved(tmp_path / "a.nc", X[:, 200:], 200), saved(tmp_path / "b.nc", X[:, :200])
    assert_same(summary([later, first]), summary(tree()))
    short = summary([paths[0], saved(tmp_path / "short.nc", X[1:2, :250])])
    assert [chain.n for chain in short.chains.values()] == [600, 250]
    assert "same draws" in warning(
        summary([paths[0], saved(tmp_path / "c.nc", X[:1])]), "identical_chains"
    )


def test_shuffled_draws_are_put_back_in_order():
    order = np.random.default_rng(0).permutation(600)
    assert_same(summary(tree()["posterior"].to_dataset().isel(draw=order)), summary(tree()))


def test_files_that_do_not_belong_or_cannot_be_read(tmp_path):
    first = saved(tmp_path / "a.nc")
    (tmp_path / "t.csv").write_text("x\n1\n")
    (tmp_path / "cut.nc").write_bytes(first.read_bytes()[:999])
    for other, cause in (
        (saved(tmp_path / "b.nc", name="nu"), "differ in variables"),
        (saved(tmp_path / "c.nc", y=2.0), "differ in observed_data"),
        (tmp_path / "t.csv", "give only one kind"),
        (tmp_path / "cut.nc", "cut.nc: it cannot be read as ArviZ data"),
        (first, "given twice"),
    ):
        with pytest.raises(ValueError, match=cause):
            summary([first, other])
