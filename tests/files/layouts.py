"""One run, written in each layout that is read. `draws` are shaped (chain, draw, target)."""

import numpy as np
import pyarrow as pa
from pyarrow import feather, parquet

NAMES = ("mu", "b[1]", "b[2]")


def lines(header, rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in [header, *rows])


def tidy(draws, stride=1):
    """Rows of the chain, the step and the values."""
    return [
        [c + 1, stride * (t + 1), *row]
        for c, chain in enumerate(draws.tolist())
        for t, row in enumerate(chain)
    ]


def melted(draws):
    return [[t, c, name, row[i]] for i, name in enumerate(NAMES) for c, t, *row in tidy(draws)]


def shuffled(rows):
    return [rows[index] for index in np.random.default_rng(0).permutation(len(rows))]


def side_by_side(form):
    def write(draws):
        names = [form.format(c + 1, name) for c in range(len(draws)) for name in NAMES]
        return lines(
            ["", *names], ([t + 1, *row] for t, row in enumerate(np.hstack(draws).tolist()))
        )

    return write


def with_warmup(header, mark, first_step):
    def write(draws):
        rows = []
        for c, chain in enumerate(draws.tolist(), 1):
            rows += [[c, first_step + t, mark[1], 90 - t, 9, t] for t in range(12)]
            rows += [[c, t, mark[0], *row] for t, row in enumerate(chain)]
        return lines(["chain", "draw", header, *NAMES], rows)

    return write


def _entries(draws):
    return [[c, t, i, mu, b[i - 1]] for c, t, mu, *b in tidy(draws) for i in (1, 2)]


def _gathered(draws):
    keys = {"mu": ["NA", "mu"], "b[1]": [1, "b"], "b[2]": [2, "b"]}
    rows = [
        [keys[name][0], c, t, 10**6 * c + t, keys[name][1], x] for t, c, name, x in melted(draws)
    ]
    return lines(["i", ".chain", ".iteration", ".draw", ".variable", ".value"], rows)


WIDE, LONG = ["chain", "draw", *NAMES], ["Iteration", "Chain", "Parameter", "value"]
IN_ONE_FILE = {
    "a row for each draw": lambda draws: lines(WIDE, tidy(draws)),
    "chains in turn": lambda draws: lines(WIDE, sorted(tidy(draws), key=lambda row: row[1])),
    "shuffled": lambda draws: lines(WIDE, shuffled(tidy(draws, 10))),
    "backwards": lambda draws: lines(WIDE, tidy(draws)[::-1]),
    "sorted by a value": lambda draws: lines(WIDE, sorted(tidy(draws), key=lambda row: row[2])),
    "steps sorted as text": lambda draws: lines(WIDE, sorted(tidy(draws), key=lambda r: str(r[1]))),
    "shuffled, with row numbers": lambda draws: lines(
        ["", "chain", *NAMES], shuffled([[i, c, *x] for i, (c, _, *x) in enumerate(tidy(draws))])
    ),
    "shuffled, with a counter of another name": lambda draws: lines(
        ["chain_id", "t", *NAMES], shuffled(tidy(draws))
    ),
    "ggmcmc": lambda draws: lines(LONG, melted(draws)),
    "long, by draw": lambda draws: lines(LONG, sorted(melted(draws), key=lambda row: row[:2])),
    "long, shuffled": lambda draws: lines(LONG, shuffled(melted(draws))),
    "long, with no step": lambda draws: lines(LONG[1:], [row[1:] for row in melted(draws)]),
    "melt": lambda draws: lines(["iterations", "chains", "parameters", "value"], melted(draws)),
    "gather_draws": _gathered,
    "xarray": lambda draws: lines(["chain", "draw", "b_dim_0", "mu", "b"], _entries(draws)),
    "spread_draws": lambda draws: lines(
        [".chain", ".iteration", "i", "mu", "b"], sorted(_entries(draws), key=lambda row: row[2])
    ),
    "NIMBLE": side_by_side("chain{}.{}"),
    "rstan": side_by_side("chain:{}.{}"),
    "draws_array": side_by_side("X{}.{}"),
    "chain last": side_by_side("{1}_chain{0}"),
    "cbind": side_by_side("{1}"),
    "a column twice": lambda draws: lines([*WIDE, "mu"], [[*row, row[2]] for row in tidy(draws)]),
    "PyStan 2": with_warmup("warmup", (0, 1), -12),
    "warm-up counted apart": with_warmup("tune", ("False", "True"), 0),
    "yes and no": with_warmup("BurnIn", ("no", "yes"), 0),
    "a phase in words": with_warmup("phase", ("sampling", "warmup"), 0),
    "options above": lambda draws: (
        "Options:\nModel:  GTR\nSeed:  12\nRates:\n   a  None\n   b  1.0\n"
        + lines(WIDE, tidy(draws), "\t")
    ),
    "settings above": lambda draws: "seed\t12\nthin\t5\n" + lines(WIDE, tidy(draws), "\t"),
    "options below": lambda draws: lines(WIDE, tidy(draws), " ").replace("\n", "\nseed = 1\n", 1),
    "comments around": lambda draws: (
        "# a run\n#" + lines(WIDE, tidy(draws), "\t").replace("\n", "\n#seed=1\n## end of it\n", 1)
    ),
}


def _log(header, cells, above=""):
    def write(chain):
        rows = ([*cells(t), *row] for t, row in enumerate(chain.tolist()))
        return above + lines([*header, *NAMES], rows, "\t")

    return write


FILE_FOR_EACH_CHAIN = {
    "BEAST": _log(["state", "joint"], lambda t: [100 * t, -t % 7]),
    "MrBayes": _log(["Gen", "LnL"], lambda t: [100 * t, -t % 7], "[ID: 1]\n"),
    "RevBayes": _log(["Iteration", "Posterior"], lambda t: [t, -t % 7]),
    "BayesTraits": _log(
        ["Iteration", "Lh", "Tree No", "Model string"],
        lambda t: [100 * t, -t % 7, 1, "'0 Z"],
        "Options:\nSeed:    5\nPrior Information:\n\tq01 - uniform 0.00 100.00\n",
    ),
    "PhyloBayes": _log(["#iter", "time", "topo", "loglik"], lambda t: [t, t / 3, 50, -t % 7]),
    "G-PhoCS": lambda chain: lines(
        ["Sample", *NAMES, "Data-ld-ln"],
        ([t, *row, "", -t % 7] for t, row in enumerate(chain.tolist())),
        "\t",
    ),
    "CosmoSIS": lambda chain: lines(
        ["#mu", *NAMES[1:], "cosmo--h\n#sampler=metropolis\n## START_OF_PARAMS_INI"],
        ([*row, 0.7] for row in chain.tolist()),
        "\t",
    ),
    "GetDist": lambda chain: "".join(
        "1  2.5\t{}\t{}\t{}\t\n".format(*row) for row in chain.tolist()
    ),
}


def arrow(draws):
    return pa.table(dict(zip(WIDE, map(list, zip(*tidy(draws), strict=True)), strict=True)))


def written(layout, draws, folder):
    """What to give `summary`."""
    if layout in IN_ONE_FILE:
        (folder / "run.csv").write_text(IN_ONE_FILE[layout](draws))
        return folder / "run.csv"
    if layout in FILE_FOR_EACH_CHAIN:
        (folder / "run.paramnames").write_text("mu \\mu\nb[1]* b_1\nb[2]\n" * (layout == "GetDist"))
        if layout != "GetDist":
            (folder / "run.paramnames").unlink()
        for number, chain in enumerate(draws, 1):
            (folder / f"run_{number}.txt").write_text(FILE_FOR_EACH_CHAIN[layout](chain))
        return folder
    if layout == "an Arrow table":
        return arrow(draws)
    write = parquet.write_table if layout == "Parquet" else feather.write_feather
    write(arrow(draws), folder / "run.data")
    return folder / "run.data"


ALL = [*IN_ONE_FILE, *FILE_FOR_EACH_CHAIN, "Parquet", "Feather", "an Arrow table"]
