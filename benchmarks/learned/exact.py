"""Posteriors whose means, sds and quantiles are known without sampling."""

import numpy as np
from scipy import stats

# Rubin (1981), "Estimation in parallel randomized experiments".
EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])

CONJUGATE = {
    "rate": stats.gamma(25.0),
    "rare_rate": stats.gamma(1.5),
    "p": stats.beta(3.0, 5.0),
    "p_near_1": stats.beta(30.0, 1.0),
    "variance": stats.invgamma(8.0),
}
