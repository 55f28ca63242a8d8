"""Real NUTS draws with their gradients, kept in a folder so that they are made only once."""

import json
import os
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamcv.state import Array

CHAINS, DRAWS = 4, 1000


class Runs(NamedTuple):
    names: list[str]
    coordinates: list[str]
    seconds: float
    """Processor time to warm up and sample one run, compilation aside."""
    values: Array
    """Shaped (run, chain, draw, target)."""
    z: Array
    gradient: Array
    divergent: Array


def sampled(name: str, runs: int, data: Path, folder: Path) -> Runs:
    stem = folder / f"{name}-{runs}"
    if not stem.with_suffix(".json").exists():
        folder.mkdir(parents=True, exist_ok=True)
        made = _sample(name, runs, data)
        for key in Runs._fields[3:]:
            # Another process may be making the same draws, or reading them already.
            np.save(own := f"{stem}-{os.getpid()}.npy", getattr(made, key))
            Path(own).replace(f"{stem}-{key}.npy")
        stem.with_suffix(".json").write_text(json.dumps(made[:3]))
    arrays = (np.load(f"{stem}-{key}.npy", mmap_mode="r") for key in Runs._fields[3:])
    return Runs(*json.loads(stem.with_suffix(".json").read_text()), *arrays)


def _sample(name: str, runs: int, data: Path) -> Runs:
    import jax
    from numpyro.infer import MCMC, NUTS

    from benchmarks.learned import models
    from streamcv.adapters import trees

    jax.config.update("jax_enable_x64", True)
    mcmc = MCMC(
        NUTS(models.load(name, data)),
        num_warmup=DRAWS,
        num_samples=DRAWS,
        num_chains=runs * CHAINS,
        chain_method=lambda chain: partial(jax.lax.map, chain),
        progress_bar=False,
    )
    start = time.process_time()
    mcmc.run(jax.random.key(1), extra_fields=["z_grad", "diverging"])
    values = jax.device_get(mcmc.get_samples())
    seconds, extra = (time.process_time() - start) / runs, mcmc.get_extra_fields()
    from numpyro.infer.util import unconstrain_fn

    free = {key: values[key] for key in extra["z_grad"]}
    z = jax.vmap(partial(unconstrain_fn, mcmc.sampler.model, (), {}))(free)
    rows = runs * CHAINS * DRAWS
    arrays = [
        trees.columns(jax, np, tree, rows).reshape(runs, CHAINS, DRAWS, -1)
        for tree in (values, z, jax.tree.map(np.negative, extra["z_grad"]), extra["diverging"])
    ]
    return Runs(trees.column_names(jax, values, 1), trees.column_names(jax, z, 1), seconds, *arrays)
