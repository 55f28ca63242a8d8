"""Draw the plain and adjusted estimates of one probit run as it goes. Needs matplotlib.

python examples/plot_paths.py paths.png
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import producers
from streamcv import ControlVariates

cv, path = ControlVariates(), []
for f, g, pg in producers.load("probit").chain(np.random.default_rng(0), 30_000):
    cv.update_many({"slope": f[:, 1]}, g, pg)
    path.append(cv.get())

figure = Figure(figsize=(8, 3.6), layout="constrained")
axes = figure.subplots()
draws = [estimate.n for estimate in path]
for label, colour, keys in (
    ("plain mean", "#8a8f98", ("plain", "plain_ci_low", "plain_ci_high")),
    ("adjusted", "#0b6bcb", ("mean", "ci_low", "ci_high")),
):
    centre, low, high = ([getattr(estimate, key)[0] for estimate in path] for key in keys)
    axes.fill_between(draws, low, high, color=colour, alpha=0.2, linewidth=0)
    axes.plot(draws, centre, color=colour, label=label)
last = path[-1]
axes.set_ylim(last.mean[0] + np.array([-9, 9]) * last.plain_mcse[0])
axes.set(
    xlabel="draws", ylabel="posterior mean of the slope", title="One probit run, with 95% intervals"
)
axes.legend(frameon=False)
figure.savefig(sys.argv[1], dpi=110)
print(last)
