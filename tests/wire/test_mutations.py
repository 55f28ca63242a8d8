"""Mutated messages and checkpoints never crash, hang or corrupt the state."""

import hashlib
import json
from contextlib import suppress
from dataclasses import replace

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcv.alerts import Alert
from streamcv.inference.options import METHODS, Options
from streamcv.inference.summarise import summarise
from streamcv.run import Chains
from streamcv.state.chain import Chain
from streamcv.state.controlled import COLUMNS, Controlled
from streamcv.state.encoding import checkpoint
from streamcv.state.layout import Block, Layout
from streamcv.wire import messages
from streamcv.wire.gradient_rows import GradientRows
from streamcv.wire.receiving.intake import Intake
from tests.support import rows

LAYOUT = Layout(("a", "b", "c"), ("x", "y", "z"), has_pg=True)
ROWS = Block(*rows(0, 150))
BYSTANDER = Chain("bystander", "far-from-any-mutation", 1.0).extended(LAYOUT, Block(*rows(1, 100)))
EARLY = Chain("a", "run", 2.0).extended(LAYOUT, ROWS.cut(0, 100))
LATE = EARLY.extended(LAYOUT, ROWS.cut(100))
SERIES = Controlled(
    np.arange(2), 128, np.full(12, 100.0), np.resize(rows(2, 99)[0], (2, 12, COLUMNS))
)
# Long enough for histograms, and with the series of learned controls.
LONG = replace(LATE.extended(LAYOUT, Block(*rows(2, 1400))), controlled=SERIES)
MINIMAL = {
    "v": 1,
    "chain": "m",
    "step": 0,
    "state": [1.0, 2, 3],
    "g": [1, 2, 3],
    "pg": [0, 1, 2],
    "names": list("abc"),
    "done": False,
}
BLOCK_FORM = {key: MINIMAL[key] for key in ("v", "step", "names", "done")}
BLOCK_FORM |= {"chain": "block", "columns": [3, 3, 3], "divergences": 1, "warmup": False}
MESSAGES = [
    messages.snapshot(LATE),
    messages.snapshot(LONG),
    messages.snapshot_in_format_1(LATE),
    messages.status(LATE),
    messages.status(replace(LATE, alerts=(Alert("heavy_tail", "a ridge", ("a", "c")),))),
    *messages.blocks(LATE, ROWS.cut(100), follows=True),
    [b"streamcv", msgpack.packb(MINIMAL)],
    [b"streamcv", msgpack.packb(BLOCK_FORM), np.hstack(ROWS[:3]).tobytes()],
    messages.roster("someone", {"run": "a"}),
]
WITH_GRADIENT = {"z": [0.5, 1], "gradient": [-0.5, -1], "coordinates": ["p", "q"]}
FOR_LEARNER = GradientRows(
    np.arange(3), ("p", "q"), np.arange(0, 100, 2), np.hstack(ROWS[:3])[:50, :7]
)
MESSAGES += [
    [b"streamcv", msgpack.packb(MINIMAL | WITH_GRADIENT)],
    [
        b"streamcv",
        msgpack.packb(BLOCK_FORM | {"columns": [3, 3, 3, 3, 3]}),
        np.hstack([*ROWS[:3], *ROWS[:2]]).tobytes(),
    ],
    *messages.gradients(EARLY, FOR_LEARNER),
    *messages.gradients(
        EARLY, FOR_LEARNER._replace(table=ROWS.f[:50, :2], in_block=("values", "gradient"))
    ),
]
SAVED = checkpoint.encode(checkpoint.Saved([LONG, BYSTANDER]))

values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-2, 200)
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=4)
    | st.binary(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=4,
)


def mutated_bytes(data, draw):
    # Hypothesis favours small numbers, and the sections come last.
    start = abs(draw(st.integers(0, len(data))) - draw(st.sampled_from([0, len(data)])))
    if draw(st.booleans()) and len(data) > 16:
        start = min(start, len(data) - 8) // 8 * 8
        return data[:start] + np.float64(draw(st.floats())).tobytes() + data[start + 8 :]
    patch = draw(st.binary(max_size=8))
    return data[:start] + patch + data[start + draw(st.sampled_from([0, len(patch), len(data)])) :]


def mutated_map(fields, draw):
    return fields | draw(
        st.dictionaries(st.sampled_from(sorted(fields)), values, min_size=1, max_size=2)
    )


def encoded(chains):
    return checkpoint.encode(checkpoint.Saved(list(chains)))


def assert_sound(chains, method):
    assert encoded(checkpoint.decode(encoded(chains), "it").chains) == encoded(chains)
    estimate = summarise(chains, Options(method))
    json.dumps(estimate.to_dict(), allow_nan=False)
    assert str(estimate)


@pytest.mark.slow
@settings(max_examples=400)
@given(st.data(), st.sampled_from(METHODS))
def test_mutated_messages(data, method):
    intake = Intake(Chains(), [BYSTANDER, EARLY])
    for frames in data.draw(st.lists(st.sampled_from(MESSAGES), min_size=1, max_size=3)):
        frames, which = list(frames), data.draw(st.integers(0, len(frames) - 1))
        if which:
            frames[which] = mutated_bytes(bytes(frames[which]), data.draw)
        else:
            frames[1] = msgpack.packb(mutated_map(msgpack.unpackb(frames[1]), data.draw))
        before, faults = (
            encoded(chain for chain in intake.chains.current() if chain.n),
            intake.notices(),
        )
        intake.receive(frames)
        # A block that overlaps the steps before it still adds the rest.
        if {alert.code for alert in set(intake.notices()) - set(faults)} - {"rows_repeated"}:
            assert encoded(chain for chain in intake.chains.current() if chain.n) == before
    assert encoded(intake.chains.current()[:1]) == encoded([BYSTANDER])
    assert_sound(intake.chains.current(), method)


@pytest.mark.slow
@settings(max_examples=200)
@given(st.lists(st.tuples(st.integers(0, 14), st.booleans()), max_size=30))
def test_any_drops_repeats_and_reordering_end_in_the_publishers_state(deliveries):
    states, blocks = [Chain("a", "run", 2.0)], []
    for start in range(0, 150, 10):
        states.append(states[-1].extended(LAYOUT, ROWS.cut(start, start + 10)))
        blocks += messages.blocks(states[-1], ROWS.cut(start, start + 10), follows=start > 0)
    intake, last = Intake(Chains()), replace(states[-1], done=True)
    for index, as_snapshot in deliveries:
        intake.receive(messages.snapshot(states[index + 1]) if as_snapshot else blocks[index])
        (chain,) = intake.chains.current()
        assert chain.n + chain.lost >= 10 * (index + 1) or chain.n == 10 * (index + 1)
        assert ("run" in intake.behind) == (chain.lost > 0)
    intake.receive(messages.snapshot(last))
    assert (encoded(intake.chains.current()), intake.behind, intake.finished) == (
        encoded([last]),
        set(),
        {"run"},
    )


@settings(max_examples=200)
@given(st.data())
def test_a_mutated_checkpoint_is_refused_or_is_unchanged(data):
    with suppress(ValueError):
        assert checkpoint.encode(checkpoint.decode(mutated_bytes(SAVED, data.draw), "it")) == SAVED


@settings(max_examples=300)
@given(st.data(), st.sampled_from(METHODS))
@pytest.mark.slow
def test_a_mutated_checkpoint_with_a_matching_checksum_is_refused_or_sound(data, method):
    outer = msgpack.unpackb(SAVED)
    inner = msgpack.unpackb(outer["body"])
    first = inner["chains"][0]
    if data.draw(st.booleans()):
        first["data"] = mutated_bytes(first["data"], data.draw)
    elif data.draw(st.booleans()):
        name = data.draw(st.sampled_from(sorted(first["sections"])))
        first["sections"][name] = mutated_map(first["sections"][name], data.draw)
    else:
        first |= mutated_map(first, data.draw)
    body = msgpack.packb(inner)
    try:
        saved = checkpoint.decode(
            msgpack.packb(outer | {"body": body, "sha256": hashlib.sha256(body).digest()}), "it"
        )
    except ValueError as error:
        assert str(error).startswith("it is damaged")
    else:
        assert_sound(saved.chains, method)
