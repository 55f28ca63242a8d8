"""A `Monitor` for each of PyMC, NumPyro, BlackJAX and emcee, in a module of that name."""
