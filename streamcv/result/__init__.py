"""An estimate, and its forms as text, HTML and a data frame. The statistics come from `inference`.

| Module | Holds |
|---|---|
| `statistics` | the one table of what is reported for each target |
| `figures` | all the fields of an estimate: those statistics, θ, the chains and the warnings |
| `estimate` | the `Estimate` that users see, with its JSON and its pickle |
| `quantiles` | quantiles at many levels, from which any level is interpolated |
| `intervals` | credible intervals from those, and whether there are two modes |
| `variable` | one variable of an estimate, in its own shape |
| `serious` | which warnings put a number in doubt, or hold back a stop |
| `frames` | the data frame and the CSV |
| `selection` | which targets are shown when not all fit |
| `tables` | the cells and sentences that every display shares |
| `text`, `notebook` | those as aligned text, and as HTML |
| `plots` | matplotlib's figures |
| `digits` | how many digits a number is shown with |
"""

from streamcv.result.estimate import Estimate, listed
from streamcv.result.figures import PER_TARGET, ChainReport
from streamcv.result.frames import write_csv
from streamcv.result.quantiles import ERRORS_TO_NEXT_VALUE, QuantileTable, table_levels
from streamcv.result.serious import holding_back, is_learning, serious
from streamcv.result.statistics import ERRORS, MAX_RHAT, REPORTED, STATISTICS, Statistics
from streamcv.result.tables import printable
