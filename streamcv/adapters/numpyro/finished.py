"""A NumPyro `MCMC` that has run."""

from typing import Any

import numpy as np

from streamcv.adapters import trees
from streamcv.adapters.numpyro.gradients import Gradients, Posterior
from streamcv.adapters.sampler import Arguments
from streamcv.extras import require
from streamcv.finished.trace import Trace, Variables

# The last draw, mapped back to z, must match the sampler's last state. The way there and back
# loses digits near a bound, so z gets a wide tolerance. The potential must keep this share of its
# type's digits; near zero, where its terms cancel, it is judged as if it were of this size.
_Z_TOLERANCE, _SHARE_OF_DIGITS, _LEAST_POTENTIAL = 1e-3, 0.75, 100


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
            _add_scores(jax, found, mcmc, kernel, samples)
        except Exception as error:
            found.hint = (
                f"The gradient cannot be rebuilt ({error}). An attached Monitor would gain."
            )
    return found


def _add_scores(jax: Any, found: Trace, mcmc: Any, kernel: Any, samples: Any) -> None:
    last = mcmc.last_state.z, mcmc.last_state.potential_energy
    if mcmc.num_chains > 1:
        last = jax.tree.map(lambda leaf: leaf[0], last)
    if kernel.model is None:
        posterior = Posterior(lambda values: values, kernel._potential_fn, last[0])
    else:
        posterior = Posterior.of(kernel.model, (mcmc._args, mcmc._kwargs), samples)
    if (gradients := Gradients(posterior, samples)).are_lost(found):
        return
    z, _, energy = gradients.at(0, np.array([-1]))
    tolerance = np.finfo(energy.dtype).eps ** _SHARE_OF_DIGITS
    if not (
        np.allclose(z, trees.columns(jax, np, last[0], 1), _Z_TOLERANCE, _Z_TOLERANCE)
        and np.allclose(energy, last[1], tolerance, _LEAST_POTENTIAL * tolerance)
    ):
        raise ValueError("the samples and the model's data are not those of its last state")
    gradients.add_to(found)
