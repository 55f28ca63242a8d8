"""From a table's cells to chains.

| Module | Job |
|---|---|
| `reader` | takes a table through the steps below, and says how it was understood |
| `dialect` | what is known of the tables that one program writes |
| `first_rows` | the rows from which the rest is worked out |
| `shape` | decides how the table is laid out |
| `index`, `counters` | find the chain, the step and the mark of warm-up |
| `reshaping` | sorts and reshapes rows that are not one for each draw, in order |
| `roles` | decides what each other column is |
| `control_pairs`, `gradient_pairs` | pair G with PG, and z with the gradient |
| `weights` | tells a count of steps from an importance weight |
| `feed` | sends the rows to their chains |
| `sequence` | sorts rows into runs, where a log was resumed or restarted |
"""
