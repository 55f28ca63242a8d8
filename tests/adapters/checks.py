import re
import sys

import numpy as np

from tests.support import ROOT, codes, command

CONJUGATE = {"rate": 25 / 6, "p": 3 / 8, "mu[0]": 0.5, "mu[1]": -1}


def assert_gains_and_is_right(estimate, truths, rounding=0):
    assert sorted(estimate.names) == sorted(truths)
    errors = np.abs(estimate.mean - [truths[name] for name in estimate.names])
    assert (errors < 4 * estimate.mcse + rounding).all()
    assert (estimate.vrf > 20).all()
    # About those of a normal target with no controls.
    plain_errors = (
        estimate.plain_sd / np.sqrt(2 * estimate.ess_tail),
        2 * estimate.plain_sd / np.sqrt(estimate.ess_tail),
    )
    assert np.median(plain_errors / np.array([estimate.sd_mcse, estimate.q95_mcse])) > 3
    assert not codes(estimate) & {"pg_mismatch", "adapter_failed", "short_run"}


def assert_finite_differences(gradients, log_density, step=1e-5, tolerance=1e-6):
    assert gradients
    for z, gradient in gradients[:: len(gradients) // 5]:
        slopes = [
            (log_density(z + h) - log_density(z - h)) / (2 * step) for h in step * np.eye(len(z))
        ]
        np.testing.assert_allclose(gradient, slopes, atol=tolerance, rtol=tolerance)


def assert_example_runs(name, truths):
    printed = command(ROOT / "examples" / name, program=[sys.executable], check=True).stdout
    for target, truth in truths.items():
        mean, error = re.search(
            rf"^{re.escape(target)} +(\S+) +(\S+)", printed, re.MULTILINE
        ).groups()
        assert abs(float(mean) - truth) < 4 * float(error) + 1e-6
