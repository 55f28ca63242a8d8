"""A NumPyro `MCMC` that has run."""

from functools import partial
from typing import Any

import numpy as np

from streamcv.adapters import trees
from streamcv.adapters.sampler import Arguments
from streamcv.alerts import about_controls
from streamcv.extras import require
from streamcv.finished.trace import Scores, Trace, Variables
from streamcv.names import listing
from streamcv.state import Array

# All of these are conventions. A batch holds so many copies of all that the model computes: more
# take memory, and fewer take more calls into JAX.
_DRAWS_AT_ONCE = 32
# The last draw, mapped back to z, must match the sampler's last state. The way there and back
# loses digits near a bound, so z gets a wide tolerance. The potential must keep this share of its
# type's digits; near zero, where its terms cancel, it is judged as if it were of this size.
_Z_TOLERANCE, _SHARE_OF_DIGITS, _LEAST_POTENTIAL = 1e-3, 0.75, 100
# The mean shift in z, in its sds, from rounding the draws. The controls could be as biased, and the
# errors of 4000 draws go down to about this.
_MOST_ROUNDING = 3e-4


class _LostCoordinates(Exception):
    """Their names are its message."""


def recognises(draws: Any) -> bool:
    return hasattr(draws, "get_samples") and hasattr(draws, "last_state")


def trace(mcmc: Any, given: Arguments) -> Trace:
    jax, infer = require("jax", "numpyro"), require("numpyro.infer", "numpyro")
    if (last := mcmc.last_state) is None:
        raise ValueError("this MCMC has not run")
    if np.max(getattr(getattr(last, "hmc_state", last), "i", np.inf)) <= mcmc.num_warmup:
        raise ValueError("this MCMC has only warmed up; call its run first")
    samples = jax.device_get(mcmc.get_samples(group_by_chain=True))
    # An attached monitor stands in for the kernel.
    kernel = getattr(mcmc.sampler, "_inner", mcmc.sampler)
    arrays, walkers = trees.named_leaves(jax, samples), 1
    if kernel.is_ensemble_kernel:
        walkers = mcmc.num_chains
        arrays = {k: v.swapaxes(0, 1).reshape(1, -1, *v.shape[2:]) for k, v in arrays.items()}
    found = Trace(Variables(arrays), warmup=mcmc.num_warmup * walkers, walkers=walkers)
    found.derived = True
    extra = mcmc.get_extra_fields(group_by_chain=True)
    if flags := [own for name, own in extra.items() if name.endswith("diverging")]:
        found.divergent = np.any(flags, axis=0)
    if not isinstance(kernel, infer.HMC | infer.BarkerMH):
        found.hint = f"A gain needs NUTS, HMC or BarkerMH, not {type(kernel).__name__}."
    elif given.order != "0":
        try:
            found.scores = _scores(jax, mcmc, kernel, samples)
        except _LostCoordinates as lost:
            found.alerts = (about_controls.lost_coordinates(coordinates=lost),)
            found.hint = "For a gain, sample in float64."
        except Exception as error:
            found.hint = (
                f"The gradient cannot be rebuilt ({error}). An attached Monitor would gain."
            )
    return found


def _scores(jax: Any, mcmc: Any, kernel: Any, samples: Any) -> Scores:
    last = mcmc.last_state.z, mcmc.last_state.potential_energy
    if mcmc.num_chains > 1:
        last = jax.tree.map(lambda leaf: leaf[0], last)
    if kernel.model is None:
        unconstrain, potential = (lambda values: values), kernel._potential_fn
    else:
        if missing := set(last[0]) - set(samples):
            raise ValueError(f"the samples lack {min(missing)}")
        samples = {name: samples[name] for name in last[0]}
        start = {name: values[0, -1] for name, values in samples.items()}
        unconstrain, potential = _of_model(mcmc, kernel.model, start)

    def row(values: Any) -> Any:
        z = unconstrain(values)
        energy, slope = jax.value_and_grad(potential)(z)
        return z, jax.tree.map(jax.numpy.negative, slope), energy

    batch = jax.jit(jax.vmap(row))

    def evaluated(chain: int, draws: Array) -> list[Array]:
        padded = np.resize(draws, _DRAWS_AT_ONCE)
        parts = batch(jax.tree.map(lambda leaf: leaf[chain, padded], samples))
        return [trees.columns(jax, np, part, len(padded))[: len(draws)] for part in parts]

    def at(chain: int, which: slice) -> list[Array]:
        draws = np.arange(which.start, which.stop)
        parts = np.split(draws, range(_DRAWS_AT_ONCE, len(draws), _DRAWS_AT_ONCE))
        found = zip(*(evaluated(chain, part)[:2] for part in parts), strict=True)
        return [np.vstack(each, dtype=float) for each in found]

    _check_rounding(jax, unconstrain, samples, trees.column_names(jax, last[0], 0))
    z, _, energy = evaluated(0, np.array([-1]))
    tolerance = np.finfo(energy.dtype).eps ** _SHARE_OF_DIGITS
    if not (
        np.allclose(z, trees.columns(jax, np, last[0], 1), _Z_TOLERANCE, _Z_TOLERANCE)
        and np.allclose(energy, last[1], tolerance, _LEAST_POTENTIAL * tolerance)
    ):
        raise ValueError("the samples and the model's data are not those of its last state")
    density = trees.flat_density(jax, lambda z: -potential(z), last[0], 0)
    return Scores(trees.column_names(jax, last[0], 0), at, density=density)


def _check_rounding(jax: Any, unconstrain: Any, samples: Any, names: list[str]) -> None:
    """z is rebuilt from the draws, and near a bound a draw's last digit moves it far."""
    flat = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), samples)
    nudged = jax.tree.map(lambda leaf: np.nextafter(leaf, np.zeros_like(leaf)), flat)
    rows, to_z = len(jax.tree.leaves(flat)[0]), jax.jit(jax.vmap(unconstrain))
    z, other = (trees.columns(jax, np, to_z(each), rows) for each in (flat, nudged))
    with np.errstate(all="ignore"):
        # Far from zero, rounding moves z itself as much, which is another matter.
        shift = np.maximum(np.abs(other - z) - 2 * np.spacing(np.abs(z)), 0).mean(axis=0)
        lost = ~(shift <= _MOST_ROUNDING * z.std(axis=0))
    if lost.any():
        raise _LostCoordinates(listing([names[index] for index in np.flatnonzero(lost)]))


def _of_model(mcmc: Any, model: Any, start: dict[str, Array]) -> tuple[Any, Any]:
    """The map from values to z, and the potential. A kernel forgets its own in a pickle."""
    import numpyro
    from jax import random

    arguments, infer = (mcmc._args, mcmc._kwargs), numpyro.infer
    potential = infer.util.initialize_model(
        random.key(0),
        model,
        init_strategy=infer.init_to_value(values=start),
        model_args=arguments[0],
        model_kwargs=arguments[1],
    ).potential_fn
    return partial(
        infer.util.unconstrain_fn, numpyro.handlers.seed(model, 0), *arguments
    ), potential
