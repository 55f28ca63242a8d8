import sys
from functools import cache

import numpy as np
import pytest
from scipy import special, stats

import producers
from tests.producers import truths
from tests.support import codes, command, fed, last_json, outcome, shared

EVERY = [
    (name, variant)
    for name in producers.MODELS
    for variant in producers.model_class(name).variants or [None]
]
PRODUCERS = [sys.executable, "-m", "producers"]
load = cache(producers.load)


def chains_of(model, steps, chains):
    arrays = [
        np.concatenate(part)
        for part in zip(*model.run(np.random.default_rng(0), steps, chains), strict=True)
    ]
    return [[part[:, chain] for part in arrays] for chain in range(chains)]


def assert_near(estimate, truth):
    assert not codes(estimate) & {"pg_mismatch", "short_run"}
    assert (np.abs(estimate.mean - truth) < 4 * estimate.mcse).all()


@pytest.mark.parametrize(("name", "variant"), EVERY)
@pytest.mark.slow
def test_pg_is_the_average_of_g_over_single_steps(name, variant):
    model, rng, copies = load(name, variant), np.random.default_rng(0), 10_000
    states = model.start(rng, 3)
    for steps in (0, 5, 40):
        for _ in range(steps):
            model.step(states, rng)
        copied = np.repeat(states[:1], copies, axis=0)
        if name == "logistic":
            # Its PG is itself an average over the proposal.
            model.propose(copied, rng)
        pg = model.observe(copied)[2]
        model.step(copied, rng)
        surprise = model.observe(copied)[1] - pg
        assert (np.abs(surprise.mean(axis=0)) <= 4.5 * stats.sem(surprise) + 1e-12).all()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "variant"), truths.TRUTHS)
def test_estimate_agrees_with_the_truth(name, variant):
    model = load(name, variant)
    chains = chains_of(model, 6000, 8 if name == "mixture-means" else 32)
    estimate = fed(*chains, burn_in=1000, reversible=model.reversible).get()
    assert_near(estimate, truths.TRUTHS[name, variant](model))
    assert (estimate.vrf > 3).all()


@pytest.mark.slow
def test_mixture_agrees_with_importance_sampling_of_the_posterior_without_labels():
    model, rng = load("mixture"), np.random.default_rng(1)
    estimate = fed(*chains_of(model, 4000, 8)).get()
    x, kappa = model.powers[:, 1], model.kappa
    # μ₁, μ₂, log σ₁, log σ₂ and logit p, near the values that generated the data.
    centre, spread = [0, 0, np.log(0.52), np.log(3), 0.85], np.array([0.04, 0.3, 0.06, 0.08, 0.16])
    proposal = stats.multivariate_t(centre, np.diag(spread**2), df=5, seed=rng)
    draws = proposal.rvs(20_000)
    mu, precision, p = (
        draws[:, :2],
        np.exp(-2 * draws[:, 2:4]),
        special.expit(draws[:, 4:] * [1, -1]),
    )
    densities = (p * np.sqrt(precision))[..., None] * np.exp(
        -precision[..., None] * (x - mu[..., None]) ** 2 / 2
    )
    prior = -kappa * mu**2 / 2 + 2 * np.log(precision) - 0.02 / kappa * precision + np.log(p)
    log_weights = (
        np.log(densities.sum(axis=1) + 1e-300).sum(axis=1)
        + prior.sum(axis=1)
        - proposal.logpdf(draws)
    )
    weights, lower = special.softmax(log_weights), mu.min(axis=1) + model.centre
    error = np.sqrt(weights**2 @ (lower - weights @ lower) ** 2)
    assert abs(estimate.mean[0] - weights @ lower) < 4 * np.hypot(error, estimate.mcse[0]) < 0.02


@pytest.mark.parametrize(
    ("name", "variant", "truth", "theta"),
    [("gaussian-gamma", None, 0, 2), ("beta-bernoulli", None, 2 / 3, 8 / 3)],
)
def test_the_default_is_exact_where_g_solves_the_poisson_equation(name, variant, truth, theta):
    estimate = fed(*chains_of(load(name, variant), 1000, 1)).get()
    assert abs(estimate.mean[0] - truth) < estimate.mcse[0] < 1e-13
    assert estimate.theta[0, 0] == pytest.approx(theta, rel=1e-12)


def test_threshold_grid_agrees_with_generalised_least_squares():
    model = load("threshold")
    top = np.unravel_index(model.log_posterior.argmax(), model.log_posterior.shape)
    cells = [top, (20, 150), (150, 20), (100, 100), (0, len(model.thresholds) - 1)]
    direct = [
        truths.threshold_log_posterior(model.rates, *model.thresholds[list(cell)]) for cell in cells
    ]
    offsets = np.array([model.log_posterior[cell] for cell in cells]) - direct
    np.testing.assert_allclose(offsets, offsets[0], atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "file", "truth"),
    [
        ("probit", "statistics_class.csv", truths.probit),
        ("threshold", "tbill.csv", truths.threshold),
        ("log-linear", "aoh.csv", truths.log_linear),
    ],
)
def test_the_papers_real_data(name, file, truth):
    model = producers.load(name, data=shared(f"data/{file}"))
    assert_near(fed(*chains_of(model, 10_000, 16), burn_in=2000).get(), truth(model))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("probit", "passed,score\n1,2\n", "no column 'sat_math'"),
        (
            "probit",
            "passed,sat_math\n1,500\n2,600\n",
            "line 3: '2' in column 'passed' is not 0 or 1",
        ),
        ("probit", "passed,sat_math\n1,500\n0,high\n", "line 3: 'high' in column 'sat_math'"),
        ("probit", "passed,sat_math\n0,500\n1,600\n", "column 'sat_math' separates"),
        ("probit", "passed,sat_math\n1,500\n1,600\n", "column 'passed' needs both"),
        ("threshold", "rate\n1\n2\n", "column 'rate' needs from 6"),
        ("mixture", "x\n1\n1\n", "column 'x' needs at least two"),
        ("cauchy-normal", "x\n1\nNA\n", "line 3: 'NA' in column 'x'"),
        (
            "log-linear",
            "obesity,hypertension,alcohol,count\na,b,c,1.5\n",
            "'1.5' in column 'count'",
        ),
        (
            "log-linear",
            "obesity,hypertension,alcohol,count\na,b,c,1\na,b,d,0\n",
            "column 'alcohol' has no count",
        ),
        (
            "log-linear",
            "obesity,hypertension,alcohol,count\na,b,c,1\na,d,e,1\n",
            "column 'alcohol' is confounded",
        ),
        ("log-linear", "obesity,hypertension,alcohol,count\nlow,b,,1\n", "'' in column 'alcohol'"),
        ("gaussian", "x\n1\n", "takes no --data"),
    ],
)
def test_data_that_do_not_fit_get_a_message_naming_the_column(name, text, message, tmp_path):
    (tmp_path / "data.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        producers.load(name, data=tmp_path / "data.csv")


def test_data_from_a_spreadsheet_are_read_like_clean_data(tmp_path):
    text = (
        "Survey\r\nObesity;Hypertension;Alcohol;Count\r\nlow;y;0;3,0\r\nLOW "
        ";y;0;4\r\nhigh;y;0;5\r\n"
    )
    (tmp_path / "data.csv").write_text(text, encoding="utf-16")
    model = producers.load("log-linear", data=tmp_path / "data.csv")
    assert (model.targets, model.shapes.tolist()) == (("intercept", "obesity[high]"), [12, 5])


@pytest.mark.slow
@pytest.mark.parametrize("name", producers.MODELS)
def test_each_model_runs_under_the_demo(name):
    last = last_json(command("demo", name, "--chains", 1, "--steps", 600, "--json"))
    assert (last["n"], list(last["targets"])) == (600, list(load(name).targets))


@pytest.mark.slow
def test_a_producer_is_seeded_and_each_chain_differently(processes):
    means = []
    for chain in (0, 0, 1):
        watch, address = processes.watch("--exit-when-done", "--chains", 1)
        command(
            "gaussian", address, "--steps", 500, "--chain", chain, program=PRODUCERS, check=True
        )
        means.append(outcome(watch)["targets"]["x"]["plain"])
    assert means[0] == means[1] != means[2]


def test_the_models_can_be_listed():
    listed = command("demo", "--list").stdout
    assert [line for line in listed.splitlines() if not line.startswith(" ")] == list(
        producers.MODELS
    )
    assert "--variant first-data | second-data" in listed
