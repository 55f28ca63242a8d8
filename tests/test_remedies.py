"""Each option that a warning advises is read out of its words and applied, and must cure it."""

import ast
import inspect
import re

import numpy as np
import pytest

from streamcv import ControlVariates, Publisher, Subscriber, summary
from streamcv.adapters.base import RowAdapter
from streamcv.state import controlled
from tests.files.layouts import lines
from tests.support import LOOPBACK, autoregression, command, final, last_json, rows
from tests.test_alerts import CLIMB, MESSAGES

F, G, PG = rows(0, 2000)
X = F[:, 0]
WIDE = np.random.default_rng(0).normal(size=(300, 4))
FLAT = autoregression(np.random.default_rng(0), 200, 0.95, 50).reshape(-1, 1)
OPTION = re.compile(
    r'(--[a-z]+)(?: (auto|none|weight|[\d.]*\d))?|\b([a-z]+)=("\w+"|[\d.]*\d|True)?'
)


class Rows(RowAdapter):
    """The least of an adapter."""

    def feed(self, f, z=None, gradient=None):
        names = [f"f{index}" for index in range(f.shape[1])]
        self._describe(names, () if z is None else names)
        self._buffer.take(0, f if z is None else np.hstack([f, z, gradient]))
        return self


def by_estimator(stream, folder, walkers=1, **options):
    (cv := ControlVariates(walkers=walkers)).update_many(**stream)
    return cv.get(**options).to_dict()


def by_summary(stream, folder, **options):
    if isinstance(stream, str):
        (folder / "t.csv").write_text(stream)
        return summary(folder / "t.csv", **options).to_dict()
    given = {key: own[None] for key, own in stream.items()}
    names = [f"f{index}" for index in range(stream["f"].shape[1])]
    return summary(given.pop("f"), names=names, **given, **options).to_dict()


def by_adapter(stream, folder, select=(), **options):
    with Rows(select=select) as monitor:
        return monitor.feed(**stream).get(**options).to_dict()


def published(stream, address, walkers=1):
    with Publisher(address, walkers=walkers) as publisher:
        publisher.publish_many(stream["f"], **{k: own for k, own in stream.items() if k != "f"})


def by_subscriber(stream, folder, walkers=1, **options):
    with Subscriber(LOOPBACK, **options) as monitor:
        published(stream, monitor.address, walkers)
        return final(monitor).to_dict()


def by_cluster(stream, folder, **options):
    from distributed import Client

    from streamcv.cluster import run_chains

    parts = tuple(stream.values())

    def sampler(rng):
        yield from zip(*parts, strict=True) if len(parts) > 1 else parts[0]

    local = {
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "processes": False,
        "dashboard_address": None,
    }
    with Client(n_workers=1, **local) as client:
        return run_chains(client, sampler, 1, **options).to_dict()


def by_command(stream, folder, **options):
    if not isinstance(stream, str):
        prefixes = {"f": "f", "g": "G_", "pg": "PG_", "z": "z_", "gradient": "gradient_"}
        names = [f"{prefixes[key]}{i}" for key, own in stream.items() for i in range(own.shape[1])]
        stream = lines(names, np.hstack(list(stream.values())).tolist())
    (folder / "t.csv").write_text(stream)
    flags = [part for key, value in options.items() for part in (f"--{key}", value)]
    flags += ["--thinned"] * (options.get("method") == "K")
    return last_json(command("follow", folder / "t.csv", "--once", "--json", *flags))


ENTRIES = {
    each.__name__[3:]: each
    for each in (by_estimator, by_summary, by_adapter, by_subscriber, by_cluster, by_command)
}
WITH_METHOD = "estimator", "subscriber", "cluster", "command"
TWO_RUNS = lines(["iter", "run", "x"], ([t // 2, t % 2, x] for t, x in enumerate(X)))
OVERLAP = lines(
    ["iter", "run", "x"], ([t - 500 * (t >= 1000), int(t >= 1000), x] for t, x in enumerate(X))
)
# By message: a stream that raises it, the options that do, where, and values for bare options.
CASES = {
    "about_draws.unlike_start": ({"f": CLIMB[:, None]}, {}, ENTRIES, {}),
    "about_draws.constant": ({"f": np.c_[X, 0 * X]}, {}, ["summary", "adapter"], {"select": "f0"}),
    "about_draws.interleaved": ({"f": FLAT}, {}, ["estimator", "subscriber"], {"walkers": 50}),
    "about_controls.wrong_pg_in_use": (
        {"f": F, "g": G, "pg": PG + 0.5},
        {"method": "centred"},
        WITH_METHOD,
        {},
    ),
    "about_controls.nonzero_mean_in_use": (
        {"f": F, "g": G + 1},
        {"method": "centred"},
        WITH_METHOD[:3],
        {},
    ),
    "about_controls.no_lag_pairs": ({"f": F, "g": G - PG}, {"method": "K"}, WITH_METHOD[:3], {}),
    "about_controls.worse": (
        {"f": F[:60], "g": np.random.default_rng(0).normal(size=(60, 40))},
        {"method": "centred"},
        WITH_METHOD[:3],
        {},
    ),
    "about_controls.too_many_targets": (
        {"f": WIDE, "z": WIDE, "gradient": -WIDE},
        {},
        ["summary", "adapter"],
        {"select": "f3"},
    ),
    "about_files.steps_out_of_order": (TWO_RUNS, {}, ["command"], {"chain": "run"}),
    "about_files.steps_go_back": (OVERLAP, {}, ["command"], {"chain": "run"}),
    "about_files.possible_weights": (
        lines(["x", "weight"], ([x, 1 + (x > 0)] for x in X)),
        {},
        ["command", "summary"],
        {"select": "weight"},
    ),
}
OF_A_LIVE_RUN = {
    "about_chains.published_elsewhere",
    "about_chains.shared_name",
    "about_files.outrun",
    "about_files.proposal_changed",
}
"""These change the next run, or what is left out of this one. Their options must exist."""


def test_every_remedy_with_an_option_has_a_case():
    def advises(message):
        return any(map(OPTION.search, [message.remedy, *dict(message.own_remedies).values()]))

    assert {name for name, each in MESSAGES.items() if advises(each)} == {*CASES, *OF_A_LIVE_RUN}


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(OF_A_LIVE_RUN))
def test_the_options_of_the_other_remedies_exist(name):
    declared = MESSAGES[name]
    flags = command("watch", "--help").stdout + command("follow", "--help").stdout
    takers = [summary] if "files" in name else [Publisher, Subscriber]
    arguments = {each for taker in takers for each in inspect.signature(taker).parameters}
    for remedy in (declared.remedy, *dict(declared.own_remedies).values()):
        for flag, _, argument, _ in OPTION.findall(remedy):
            assert flag in flags if flag else argument in arguments


def marks(entry):
    return [pytest.mark.extras] * (entry == "cluster") + [pytest.mark.slow] * (
        entry in ("command", "subscriber")
    )


@pytest.mark.parametrize(
    ("name", "entry"),
    [pytest.param(name, entry, marks=marks(entry)) for name in CASES for entry in CASES[name][2]],
)
def test_the_remedy_cures_it(name, entry, tmp_path, monkeypatch):
    monkeypatch.setattr(controlled, "MOST_TARGETS", 3)
    (stream, options, _, values), declared = CASES[name], MESSAGES[name]
    remedy = dict(declared.own_remedies).get(entry, declared.remedy)
    ending = re.compile(re.sub(r"\\\{.*?\\\}", ".+", re.escape(remedy)) + "$")

    def raised(run=ENTRIES[entry], **more):
        found = (alert["message"] for alert in run(stream, tmp_path, **options | more)["warnings"])
        return [hit[0] for message in found if (hit := ending.search(message))]

    (advice,) = raised()
    assert OPTION.search(advice)
    for flag, word, argument, literal in OPTION.findall(advice):
        if flag and (flag != "--once"):
            assert not raised(by_command, **{flag[2:]: word or values[flag[2:]]})
        elif argument:
            assert not raised(
                **{argument: ast.literal_eval(literal) if literal else values[argument]}
            )
