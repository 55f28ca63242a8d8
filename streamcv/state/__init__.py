"""What is kept of a chain: bounded, mergeable, and never the draws themselves.

The letters are the paper's. A step gives targets F (m values), basis functions G (k values) and
PG = E[G(next) | current]. U = G − PG has mean zero, W = G + PG, and D_t = G_t − PG_{t−1}.
A stream with G but no PG has U = W = G.

States are immutable. A reader holds a consistent view without a lock, and an update that is
interrupted changes nothing.

| Part | Job |
|---|---|
| `layout`, `inputs`, `bundles` | the columns; a user's arguments as rows; many chains at once |
| `recorder`, `chain` | the writing end of a chain; its identity, counts and summary |
| `summary`, `moments`, `histogram` | segments and batches; their co-moments; their distribution |
| `keeping`, `scratch` | rows that are held for later, shared where that is safe; working memory |
| `controlled` | the series of learned controls |
| `resolution`, `table` | how finely a chain is kept; the growing table that holds it |
| `span`, `pool`, `rounding` | the part that an estimate uses; several chains; their digits |
| `limits`, `memory` | how much a run may ask for, and how much there is |
| `encoding` | snapshots and checkpoints |
"""

from streamcv.state.bundles import Bundles, VectorisedInput
from streamcv.state.chain import (
    CHECKED,
    MISMATCHED,
    REFUSED,
    UNCHECKED,
    Chain,
    failure_of,
)
from streamcv.state.controlled import Controlled
from streamcv.state.encoding import checkpoint, codec
from streamcv.state.encoding.checkpoint import PathLike, Saved
from streamcv.state.encoding.codec import Bytes, Header, Map, entry
from streamcv.state.histogram.curve import (
    InterpolatedCdf,
    at_places,
    ratio,
    search,
    take_last_axis,
    with_ends,
)
from streamcv.state.histogram.distribution import SegmentHistograms
from streamcv.state.histogram.edges import COUNTED_LEVELS
from streamcv.state.inputs import (
    Inputs,
    checked_names,
    numbers,
    points,
    positive_number,
    whole_number,
)
from streamcv.state.keeping import kept, packed, shared, stacked
from streamcv.state.layout import Array, Block, Layout, default_names
from streamcv.state.limits import MAX_CHAINS
from streamcv.state.moments.centred import Moments
from streamcv.state.pool import common_layout, distinct, unique_labels, with_common_layout
from streamcv.state.recorder import Recorder
from streamcv.state.resolution import Resolution
from streamcv.state.span import Span, Window
from streamcv.state.summary import Summary
from streamcv.state.table import Table
