"""ArviZ data in NetCDF files or zarr stores: one for a run, or one for each chain or stretch."""

import glob
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from streamcv.extras import require
from streamcv.finished import labelled

_NETCDF = (".nc", ".nc4", ".netcdf", ".ncdf", ".cdf")
_BY_DRAW = ("posterior", "sample_stats", "warmup_posterior", "posterior_predictive", "prior")
_DATA = ("observed_data", "constant_data")


def among(places: Sequence[Path]) -> list[Path]:
    """The stores that they are or match. It is empty if they are other files."""
    paths = [
        path
        for place in places
        for path in ([place] if place.exists() else sorted(map(Path, glob.glob(str(place)))))
    ]
    if len(places) == 1 and paths and paths[0].is_dir() and not _engine(paths[0]):
        # A folder, unless it has other files too, which may be the sampler's own.
        paths = sorted(path for path in paths[0].iterdir() if not path.name.startswith("."))
        return paths if paths and all(map(_engine, paths)) else []
    stores = [path for path in paths if _engine(path)]
    if stores and (others := [path for path in paths if path not in stores]):
        raise ValueError(f"{stores[0]} is ArviZ data and {others[0]} is not; give only one kind")
    if len({path.resolve() for path in stores}) < len(stores):
        raise ValueError("a file is given twice")
    return stores


def opened(paths: Sequence[Path], closing: ExitStack) -> Any:
    """As one DataTree, which can be read until `closing` closes."""
    trees = [_opened(path, closing) for path in paths]
    if len(trees) == 1:
        return trees[0]
    xarray, first = require("xarray", "arviz"), trees[0]
    posteriors = [labelled.posterior_of(tree) for tree in trees]
    for path, tree, posterior in zip(paths, trees, posteriors, strict=True):
        if not _same_variables(posterior, posteriors[0]):
            raise ValueError(f"{path} does not belong with {paths[0]}: they differ in variables")
        for name in _DATA:
            ours, theirs = labelled.group(tree, name), labelled.group(first, name)
            if ours is not None and theirs is not None and not ours.equals(theirs):
                raise ValueError(f"{path} does not belong with {paths[0]}: they differ in {name}")
    draws = np.concatenate([each["draw"].values for each in posteriors])
    chains = [each["chain"].values.tolist() for each in posteriors]
    # Files that number their draws on from one another are stretches of the same chains.
    in_turn = len(np.unique(draws)) == len(draws) and chains == chains[:1] * len(chains)
    groups = {name: labelled.group(first, name) for name in first.children}
    for name in {"posterior", *groups}.intersection(_BY_DRAW):
        parts = posteriors if name == "posterior" else [labelled.group(t, name) for t in trees]
        groups[name] = _joined(xarray, parts, in_turn)
    tree = xarray.DataTree.from_dict({k: v for k, v in groups.items() if v is not None})
    tree.attrs = first.attrs
    return tree


def _joined(xarray: Any, parts: list[Any], in_turn: bool) -> Any:
    parts = [each for each in parts if each is not None and "draw" in each.dims] if parts else []
    if not parts:
        return None
    shared = [name for name in parts[0].data_vars if all(name in each for each in parts)]
    parts, options = [each[shared] for each in parts], {"join": "outer", "data_vars": "minimal"}
    if in_turn:
        return xarray.concat(parts, "draw", **options).sortby("draw")
    joined = xarray.concat(parts, "chain", **options)
    unique = len(np.unique(joined["chain"])) == joined.sizes["chain"]
    return joined if unique else joined.assign_coords(chain=np.arange(joined.sizes["chain"]))


def _same_variables(own: Any, other: Any) -> bool:
    dims = set(own.dims) - {"chain", "draw"}
    alike = set(own.data_vars) == set(other.data_vars) and set(own.dims) == set(other.dims)
    return alike and all(np.array_equal(own[dim], other[dim]) for dim in dims)


def _engine(path: Path) -> str | None:
    if path.is_dir():
        return "zarr" if any((path / own).exists() for own in ("zarr.json", ".zgroup")) else None
    if not path.is_file():
        return None
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"PK\x03\x04" and ".zarr" in path.suffixes:
        return "zarr"
    if start in (b"CDF\x01", b"CDF\x02"):
        return "scipy"
    if start != b"\x89HDF":
        return None
    # emcee's backend is HDF5 too, and may be in the middle of a write.
    with suppress(Exception), require("h5py", "arviz").File(path, locking=False) as file:
        if "posterior" in file or {"chain", "draw"} <= set(file):
            return "h5netcdf"
    return "h5netcdf" if path.suffix.lower() in _NETCDF else None


def _opened(path: Path, closing: ExitStack) -> Any:
    xarray, engine, store = require("xarray", "arviz"), _engine(path), path
    library = require(engine or "", "zarr" if engine == "zarr" else "arviz")
    try:
        if engine == "zarr" and path.is_file():
            store = closing.enter_context(library.storage.ZipStore(path, mode="r"))
        if engine == "scipy":
            tree = xarray.DataTree(xarray.load_dataset(path, engine=engine))
        else:
            options = {"consolidated": False} if engine == "zarr" else {}
            tree = closing.enter_context(xarray.open_datatree(store, engine=engine, **options))
        labelled.posterior_of(tree)
    except Exception as error:
        raise ValueError(f"{path}: it cannot be read as ArviZ data ({error})") from error
    return tree
