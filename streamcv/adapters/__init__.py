"""A `Monitor` for each of PyMC, nutpie, cmdstanpy, NumPyro, BlackJAX and emcee, by that name."""
