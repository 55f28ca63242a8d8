import numpy as np
import pytest

from streamcv import StopRule, Subscriber
from tests.support import LOOPBACK, ROOT, codes, command, final

pytestmark = pytest.mark.extras


@pytest.fixture(scope="module")
def producer(tmp_path_factory):
    program = tmp_path_factory.mktemp("c") / "producer"
    built = command(
        "-Wall",
        "-Wextra",
        "-Werror",
        ROOT / "examples/producer.c",
        "-o",
        program,
        "-lzmq",
        "-lm",
        program=["cc"],
    )
    assert built.returncode == 0, built.stderr
    return [str(program)]


def test_it_delivers_every_row_and_the_known_means(producer, processes):
    with Subscriber(LOOPBACK, chains=2) as subscriber:
        for seed, chain in enumerate("ab"):
            processes.start(subscriber.address, chain, 20_000, seed, program=producer)
        estimate = final(subscriber)
    assert (estimate.n, estimate.names, codes(estimate)) == (40_000, ("x", "exp(x/2)"), set())
    assert (np.abs(estimate.mean - [0, np.exp(1 / 8)]) < 4 * estimate.mcse).all()


def test_it_hears_the_stop_request(producer, processes):
    with Subscriber(LOOPBACK, until=StopRule(mcse=0.005)) as subscriber:
        running = processes.start(subscriber.address, "a", 10**12, 0, program=producer)
        chain = final(subscriber).chains["a"]
    assert (chain.status, chain.n) == ("done", int(running.stdout.read()))
