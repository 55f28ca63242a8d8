"""Gradients leave out what their block has, and the monitor puts it back."""

import numpy as np
import pytest

from streamcv.gradients.pipeline import Pipeline
from streamcv.inference import Options
from streamcv.run import Chains
from streamcv.state import Block, Chain, Layout
from streamcv.wire import messages
from streamcv.wire.receiving.intake import Intake
from streamcv.wire.sending.outbox import Outbox

F, Z, GRADIENT, OWN = np.split(np.random.default_rng(0).normal(size=(90, 9)), [3, 5, 7], axis=1)


def sent(name, controls=(), gradient=GRADIENT, z=Z):
    """A block and its gradients for each thirty rows."""
    layout = Layout(("a", "b", "c"), controls, coordinates=("p", "q"))
    outbox = Outbox(Chain(name), 0)
    outbox.pipeline = Pipeline(layout)
    rows = Block(F, OWN[:, : len(controls)], OWN[:, :0], z, gradient)
    for start in (0, 30, 60):
        outbox.add_block(layout, rows.cut(start, start + 30))
    return [list(map(bytes, frames)) for frames in outbox.drain(for_snapshot=False)[0]]


def learned_from(received):
    intake = Intake(Chains(Options()))
    for frames in received:
        intake.receive(frames)
    assert not intake.notices()
    learner = intake.chains.pipeline.learner
    return [learner.sample(recorder) for recorder in intake.chains.recorders.values()]


@pytest.mark.parametrize(
    ("controls", "columns_sent"), [((), 2), (("g",), 4), (("d(p)", "d(q)"), 4)]
)
def test_the_learner_gets_each_row_whole(controls, columns_sent):
    queue = sent("c", controls)
    assert messages.decode(queue[1]).gradients.table.shape == (30, columns_sent)
    (rows,) = learned_from(queue)
    np.testing.assert_array_equal(rows.table, np.hstack([F, Z, GRADIENT]))


def test_rows_with_no_gradient_are_passed_over():
    known = np.arange(90) % 4 > 0
    z, gradient = (np.where(known[:, None], each, np.nan) for each in (Z, GRADIENT))
    (rows,) = learned_from(sent("c", gradient=gradient, z=z))
    np.testing.assert_array_equal(rows.places, np.flatnonzero(known))
    np.testing.assert_array_equal(rows.table, np.hstack([F, Z, GRADIENT])[known])


@pytest.mark.parametrize("lost", [0, 1, 2])
def test_gradients_whose_block_was_lost_take_no_other_blocks_values(lost):
    queue = sent("c")
    del queue[2 * lost]
    (rows,) = learned_from(queue)
    np.testing.assert_array_equal(rows.table, np.hstack([F, Z, GRADIENT])[rows.places])
    np.testing.assert_array_equal(rows.places, np.flatnonzero(np.arange(90) // 30 != lost))


def test_messages_of_two_chains_may_alternate():
    pairs = zip(sent("one"), sent("two", gradient=2 * GRADIENT), strict=True)
    one, two = learned_from(frames for pair in pairs for frames in pair)
    np.testing.assert_array_equal(one.table, np.hstack([F, Z, GRADIENT]))
    np.testing.assert_array_equal(two.table, np.hstack([F, Z, 2 * GRADIENT]))
