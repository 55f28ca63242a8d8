"""Minimal messages taken many at once, and their block form."""

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcv.run import Chains
from streamcv.state import Span
from streamcv.wire.receiving import bulk, same_layout
from streamcv.wire.receiving.intake import Intake
from tests.support import assert_same, codes, fed, final, minimal_producer, rows, warning

F, G, PG = ARRAYS = rows(0, 3000)
TABLE = np.hstack(ARRAYS)
ODDITIES = [
    *({key: value} for key in ("step", "state", "g", "pg") for value in (None, True, "1", b"abc")),
    *({"step": value} for value in (-1, 0, 2.5, 7.0, 40, 2**48, float("nan"), [1])),
    *({"state": value} for value in ([1, 2], [1, None, True], [1, "2", 3], [1, [2], 3], 4.0, [])),
    *({key: value} for key in ("warmup", "divergent", "done", "thinned") for value in (True, 0)),
    *({"v": value} for value in (True, 1.0, 2)),
    *({"chain": value} for value in (1, "1", True, 1.0, None)),
    *({"names": value} for value in (["a", "b", "c"], ["a", "b", "d"], ["a"], "abc")),
    *({"g": value, "pg": value} for value in ([], None, [1, 2])),
    {"state": {"a": 1, "b": 2, "c": 3}},
    {"state": None, "g": None, "pg": None, "done": True},
    *({"z": value, "gradient": [1.0, 2.0]} for value in ([0.5, 1.5], [1, None], [1.0], None)),
    {"run": "again"},
    {"failed": True},
    {"total": 90},
]


def message(chain, step, **changes):
    values = {"state": F[step].tolist(), "g": G[step].tolist(), "pg": PG[step].tolist()}
    return msgpack.packb({"v": 1, "chain": chain, "step": step} | values | changes)


def by_run(chain):
    return chain.run


def outcome(intake):
    chains = intake.chains.current()
    counts = [
        (
            c.name,
            c.run,
            c.n,
            c.warmup,
            c.burned,
            c.lost,
            c.divergences,
            c.done,
            c.failed,
            c.total,
            c.layout,
        )
        for c in sorted(chains, key=by_run)
    ]
    return counts, sorted(
        (alert.code, alert.message.partition(".")[0].partition(",")[0])
        for alert in intake.notices()
    )


def assert_taken_alike(bodies):
    together, alone = Intake(Chains()), Intake(Chains())
    together.receive_minimal(bodies)
    for body in bodies:
        alone.receive([b"streamcv", body])
    assert outcome(together) == outcome(alone)
    for one, other in zip(
        *(sorted(each.chains.current(), key=by_run) for each in (together, alone)), strict=True
    ):
        if one.n:
            both = (Span.of(each.summary).window(slice(0, each.layout.m)) for each in (one, other))
            np.testing.assert_allclose(*(each.segments.array() for each in both), 1e-9, 1e-9)


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(
            st.sampled_from("a1"), st.integers(1, 12), st.just({}) | st.sampled_from(ODDITIES)
        ),
        max_size=8,
    ),
    st.booleans(),
)
def test_many_at_once_have_the_effect_and_the_refusals_of_one_at_a_time(stretches, interleaved):
    steps, bodies = {"a": 300, "1": 240}, []
    for name, count, changes in stretches:
        for _ in range(count):
            for chain, own in [(name, changes), *[("a" if name == "1" else "1", {})] * interleaved]:
                bodies.append(msgpack.packb(msgpack.unpackb(message(chain, steps[chain])) | own))
                steps[chain] += 1
    assert_taken_alike(bodies)


@pytest.mark.parametrize(
    "changes", [{}, {"state": 1}, {"g": None, "pg": None}, {"names": [*"abc"]}]
)
def test_ordinary_messages_of_several_chains_are_taken_as_blocks(changes):
    bodies = [message(chain, step, **changes) for step in range(100, 300) for chain in "ab"]
    assert [(block.chain, block.steps) for block, _ in bulk.merged(bodies)] == [
        ("a", 200),
        ("b", 200),
    ]


@pytest.mark.parametrize("changes", ODDITIES, ids=str)
def test_messages_that_are_all_odd_in_one_way_or_have_one_odd_one(changes):
    for odd in (range(300, 330), [315]):
        bodies = [
            msgpack.packb(msgpack.unpackb(message(chain, step)) | (changes if step in odd else {}))
            for step in range(300, 330)
            for chain in "ab"
        ]
        assert_taken_alike(bodies)


def test_bytes_are_read_in_place_only_where_they_are_float64():
    bodies = [message(chain, step) for step in range(300, 400) for chain in ("a", "bb")]
    for found in same_layout.alike(bodies):
        np.testing.assert_array_equal(
            np.c_[found.steps, found.table], np.c_[300:400, TABLE[300:400]]
        )
    singles = [msgpack.packb(msgpack.unpackb(body), use_single_float=True) for body in bodies]
    assert same_layout.alike(singles) is None
    for each in (bodies, singles):
        assert_taken_alike(each)


def block(first, stop, **fields):
    header = {"v": 1, "chain": "a", "step": first, "columns": [3, 3, 3]} | fields
    return b"streamcv", msgpack.packb(header), TABLE[first:stop].astype("<f8").tobytes()


def test_blocks_and_rows_give_the_in_process_result(subscriber):
    with minimal_producer(subscriber.address) as send:
        send(*block(0, 100, warmup=True, divergences=5))
        send(*block(100, 103, names=["a", "b", "c"]))
        send(b"streamcv", message("a", 103))
        send(*block(90, 2000, divergences=2))
        send(*block(2000, 3000, done=True))
    estimate = final(subscriber)
    assert_same(estimate, fed([part[100:] for part in ARRAYS], names=["a", "b", "c"]).get())
    assert (estimate.chains["a"].warmup, estimate.chains["a"].divergences) == (100, 2)
    assert "ignored: 14," in warning(estimate, "rows_repeated")


@given(st.lists(st.tuples(st.integers(0, 99), st.integers(1, 40)), max_size=12), st.booleans())
def test_received_plus_lost_is_sent_whenever_the_end_arrives(parts, bare):
    intake, arrived = Intake(Chains()), []
    for first, count in parts:
        stop = min(first + count, 100)
        intake.receive(
            block(first, stop) if stop > first + 1 else [b"streamcv", message("a", first)]
        )
        arrived += range(max([first, *(step + 1 for step in arrived[-1:])]), stop)
    end = msgpack.packb({"v": 1, "chain": "a", "step": 100, "done": True})
    intake.receive([b"streamcv", end] if bare else block(100, 100, done=True))
    estimate = intake.chains.estimate()
    chain = estimate.chains["a"]
    assert (chain.n, chain.n + chain.lost, chain.status) == (len(arrived), 100, "done")
    if arrived:
        np.testing.assert_allclose(estimate.plain, F[arrived].mean(axis=0), atol=1e-12)


@pytest.mark.parametrize(
    ("frames", "reason"),
    [
        (block(0, 2, columns=[3, 3]), "the lengths of state, g and pg"),
        (block(0, 2, state=[1, 2, 3]), "in place of those"),
        (block(0, 2, columns=[3, 1.5, 0]), "whole number"),
        (block(0, 2, columns=[3, 4, 2]), "'pg' has 2 values but 'g' has 4"),
        (block(0, 2, columns=[4, 3, 3]), "144 bytes are not one or more rows of 10"),
        (block(0, 2, columns=[0, 0, 0]), "'state' is missing"),
        (block(0, 0), "0 bytes are not"),
        (block(0, 2, divergences=3), "more 'divergences' than rows"),
        (block(0, 2, columns=None), "'type' is missing"),
    ],
)
def test_a_bad_block_is_refused(frames, reason):
    (intake := Intake(Chains())).receive(frames)
    assert intake.chains.current() == []
    assert reason in intake.notices()[0].message


def test_a_producer_can_say_that_it_failed(subscriber):
    with minimal_producer(subscriber.address) as send:
        send(*block(0, 50))
        send(step=50, failed=True)
    estimate = final(subscriber)
    assert (estimate.n, estimate.chains["a"].status) == (50, "failed")
    assert "chain_failed" in codes(estimate)
