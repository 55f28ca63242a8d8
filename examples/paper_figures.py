"""The experiments of Dellaportas and Kontoyiannis (2009), and the factors that they report."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Experiment:
    title: str
    model: str
    lengths: tuple[int, ...]
    paper: dict[str, tuple[float | str, ...]] = field(default_factory=dict)
    """Variance reduction by method, one for each length."""
    variant: str | None = None
    data: str | None = None
    """The paper's data file, for the models that have one."""
    targets: slice = field(default_factory=lambda: slice(None))
    runs: int = 200
    start: tuple[float, float] | None = None
    bias: dict[str, tuple[float, ...]] = field(default_factory=dict)
    mse: dict[str, tuple[float, ...]] = field(default_factory=dict)


def thousands(*lengths: int) -> tuple[int, ...]:
    return tuple(1000 * length for length in lengths)


EXPERIMENTS = [
    Experiment(
        "Example 1", "gaussian-sweep", thousands(1, 2, 5, 10), {"iid": (3.16, 2.96, 3.13, 3.01)}
    ),
    Experiment(
        "Example 2",
        "gaussian",
        thousands(1, 5, 10, 50, 100),
        {
            "K": (2.79, 5.66, 6.58, 8.19, 7.54),
            "gamma": (2.14, 6.25, 6.77, 8.26, 7.50),
            "iid": (1.04, 1.03, 1.02, 1.02, 1.02),
        },
    ),
    Experiment(
        "Example 2 revisited",
        "gaussian",
        thousands(1, 10, 50, 100, 200),
        {"K": (4.13, 27.91, 122.4, 262.5, 445.0)},
        "two-controls",
    ),
    Experiment(
        "Example 3",
        "gaussian-gamma",
        thousands(1, 5, 10, 50),
        {"K": (713, 1880, 5287, 15495), "gamma": (9403, 341095, 419766, 20453186)},
    ),
    Experiment(
        "Example 3, second data",
        "gaussian-gamma",
        thousands(1, 5, 10, 50, 100, 200),
        {"K": (0.37, 4.46, 4.17, 8.81, 7.88, 6.50), "gamma": (0.02, 0.01, 0.00, 0.44, 3.43, 3.87)},
        "second-data",
    ),
    Experiment(
        "Example 4",
        "beta-bernoulli",
        thousands(1, 5, 10, 20, 50, 100),
        {
            "K": (247.4, 1286.5, 2145.8, 4235.4, 12066, 24777),
            "gamma": (5.89, 24.50, 41.40, 212.8, 702.5, 1721.3),
        },
    ),
    Experiment(
        "Example 5",
        "poisson-walk",
        thousands(1, 10, 50, 100),
        {"K": (4.73, 39.19, 157.5, 239.98), "gamma": (0.91, 0.32, 0.15, 0.20)},
    ),
    Experiment(
        "Example 6",
        "mixture-means",
        thousands(10, 50, 100, 200),
        {"K": (11.63, 15.44, 18.98, 21.98), "gamma": (11.76, 15.81, 19.02, 22.12)},
        runs=100,
    ),
    Experiment(
        "Example 6 revisited",
        "mixture-means",
        thousands(10, 50, 100, 200),
        {"K": (97.47, 138.39, 91.84, 103)},
        "four-controls",
        runs=100,
    ),
    Experiment(
        "Example 7",
        "cauchy-normal",
        thousands(10, 50, 100, 200),
        {"K": (7.89, 7.48, 10.46, 8.54), "gamma": (2.58, 7.62, 9.34, 8.13)},
    ),
    Experiment(
        "Section 6.1",
        "probit",
        thousands(1, 10, 50, 100, 200),
        {"K": (5.08, 34.22, 53.54, 88.37, 69.72)},
        data="statistics_class.csv",
        targets=slice(1, 2),
    ),
    Experiment(
        "Section 6.2",
        "mixture",
        thousands(1, 10, 50, 100, 200),
        {"K": (16.17, 25.36, 38.99, 44.5, 36.16)},
        runs=100,
    ),
    Experiment(
        "Section 6.3",
        "threshold",
        thousands(10, 20, 50, 100, 200),
        {"K": (125.16, 32.83, 36.76, 30.90, 30.11)},
        data="tbill.csv",
        runs=100,
    ),
    Experiment(
        "Section 6.4",
        "log-linear",
        thousands(1, 10, 50, 100, 200),
        {"K": ("3.6–5.6", "38–58", "66–136", "57–170", "85–179")},
        data="aoh.csv",
        runs=100,
    ),
    Experiment(
        "Section 6.4, G = β", "log-linear", thousands(1, 10), variant="digamma", data="aoh.csv"
    ),
    Experiment("Continuous Metropolis, 8 parameters", "logistic", thousands(10)),
    Experiment(
        "Continuous Metropolis, 3 parameters", "logistic", thousands(10), variant="3-parameters"
    ),
    Experiment(
        "Section 4, from (0.1, 0.1)",
        "gaussian",
        thousands(1, 10, 20, 50, 100),
        {"K": (3.51, 6.34, 6.62, 8.15, 9.33), "gamma": (2.46, 7.27, 8.06, 8.77, 9.60)},
        start=(0.1, 0.1),
        bias={"K": (0.83, 1.31, 1.02, 1.58, 0.75), "gamma": (0.80, 2.06, 1.27, 1.65, 1.00)},
        mse={"K": (3.46, 6.29, 6.59, 8.03, 9.29), "gamma": (2.45, 7.26, 8.04, 8.64, 9.54)},
    ),
    Experiment(
        "Section 4, from (4, 12)",
        "gaussian",
        thousands(1, 10, 20, 50, 100),
        {"K": (0.89, 7.00, 7.91, 8.72, 8.72), "gamma": (1.59, 8.04, 9.01, 8.66, 9.08)},
        start=(4, 12),
        bias={"K": (6.88, 7.39, 8.35, 13.52, 9.22), "gamma": (1.95, 3.66, 4.45, 7.97, 7.97)},
        mse={"K": (2.57, 7.60, 9.01, 9.22, 8.98), "gamma": (2.57, 8.34, 9.75, 9.11, 9.34)},
    ),
]
