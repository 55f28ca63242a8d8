"""BlackJAX on a conjugate model. The exact means are rate 25/6, p 3/8 and mu (1/2, -1)."""

import blackjax
import jax
import jax.numpy as jnp

from streamcv.adapters.blackjax import Monitor

START = {"log_rate": jnp.array(1.0), "logit_p": jnp.array(0.0), "mu": jnp.zeros(2)}


def log_density(z):
    """On the unconstrained scale, Jacobians included."""
    rate = 25 * z["log_rate"] - 6 * jnp.exp(z["log_rate"])
    p = 9 * z["logit_p"] - 24 * jax.nn.softplus(z["logit_p"])
    return rate + p - jnp.sum((z["mu"] - jnp.array([0.5, -1.0])) ** 2)


def constrain(z):
    return {"rate": jnp.exp(z["log_rate"]), "p": jax.nn.sigmoid(z["logit_p"]), "mu": z["mu"]}


def warmed_up(key):
    (state, tuning), _ = blackjax.window_adaptation(blackjax.nuts, log_density).run(key, START, 500)
    return blackjax.nuts(log_density, **tuning).step, state


if __name__ == "__main__":
    step, state = warmed_up(jax.random.key(0))
    with Monitor(constrain=constrain) as monitor:
        state, positions = monitor.run(jax.random.key(1), step, state, 2000)
    print(monitor.get())
