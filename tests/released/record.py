"""How files/ was written, with commit 85d1132 installed. Those files are never written again."""

import json
import pickle
import sys
import warnings
from pathlib import Path

import msgpack
import numpy as np
import typer.main
import zmq

from streamcv import ControlVariates, Keys, Publisher, StopRule, Subscriber, controls
from streamcv.cli import app
from tests.released import draws as pinned
from tests.released.draws import COLUMNS, add_rows, draws, estimator

LOOPBACK = "tcp://127.0.0.1:0"


def checkpoints(folder):
    options = {"burn_in": 100, "method": "centred", "chains": 2}
    with Subscriber(LOOPBACK, checkpoint=folder / "monitor.ckpt", **options) as monitor:
        own = {"checkpoint": folder / "publisher.ckpt", "total": 5000, "burn_in": 7}
        with Publisher(monitor.address, "a", **own, **COLUMNS) as publisher:
            publisher.publish_many(*draws(800, 803), warmup=True)
            publisher.publish_many(*draws(803, 2100), divergences=1)
        with Publisher(monitor.address, "b", **COLUMNS) as publisher:
            publisher.publish_many(*draws(3000, 3333))
    ensemble = ControlVariates(walkers=4)
    ensemble.update_many(*draws(800, 1200)[:2])
    ensemble.save(folder / "ensemble.ckpt")
    paths = [pinned.FILES / "estimator.ckpt", *folder.glob("*.ckpt")]
    return {path.name: ControlVariates.load(path).get().to_dict() for path in paths}


def pickles(folder):
    # The last rows are still in the estimator's buffer.
    saved = add_rows(estimator(), 1111, 1120)
    (folder / "estimator.pickle").write_bytes(pickle.dumps(saved))
    (folder / "estimate.pickle").write_bytes(pickle.dumps(saved.get()))
    stein = controls.Stein(["a", "b"])
    stein([1.0, 2.0], [0.0, 0.0])
    others = {
        "empty": ControlVariates("iid", 3, names=["x"], walkers=2),
        "loaded": ControlVariates.load(folder / "monitor.ckpt"),
        "rule": StopRule(0.1, 0.2, ["a"]),
        "keys": Keys("own.key_secret", ["other.key"]),
        "stein": stein,
        "walk": controls.RandomWalkMetropolis([0, 1], np.eye(2), seed=1),
        "parts": (saved.get().warnings, dict(saved.get().chains)),
    }
    (folder / "others.pickle").write_bytes(pickle.dumps(others))
    return {"pickle": saved.get().to_dict()}


def stream(folder):
    """Every message of one publisher: statuses, blocks and the final snapshot."""
    with zmq.Context() as context, context.socket(zmq.SUB) as spy:
        spy.subscribe(b"streamcv")
        port = spy.bind_to_random_port("tcp://127.0.0.1")
        publisher = Publisher(f"tcp://127.0.0.1:{port}", "a", total=700, burn_in=3, **COLUMNS)
        local = ControlVariates(burn_in=3, **COLUMNS)
        messages = [spy.recv_multipart()]
        for start, stop, warmup in [(800, 810, True), (810, 1000, False), (1000, 1500, False)]:
            publisher.publish_many(*draws(start, stop), warmup=warmup)
            local.update_many(*draws(start, stop), chain="a", warmup=warmup)
        with warnings.catch_warnings(action="ignore"):
            publisher.close(timeout=1)
        while spy.poll(500):
            messages.append(spy.recv_multipart())
    (folder / "stream.msgpack").write_bytes(msgpack.packb(messages))
    return {"stream": local.get().to_dict()}


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: {
            flag: option.default
            for option in command.params
            for flag in option.opts
            if flag.startswith("--")
        }
        for name, command in commands.items()
    }


if __name__ == "__main__":
    out = Path(sys.argv[1])
    results = checkpoints(out) | pickles(out) | stream(out) | {"flags": flags()}
    results["pandas"] = list(estimator().get().to_pandas().columns)
    (out / "expected.json").write_text(json.dumps(results, ensure_ascii=False) + "\n", "utf-8")
