"""Finished runs, whichever sampler drew them. What is particular to one is in `adapters`.

| Module | Job |
|---|---|
| `trace` | a run's draws and gradients as a `Trace`, and the estimate from that |
| `arrays` | a `Trace` of plain arrays |
| `labelled` | a `Trace` of ArviZ data |
| `stores` | ArviZ data in NetCDF and zarr |
| `choosing` | `var_names`, `coords` and `derived` |
| `gibbs` | the states of a `Gibbs` model |
| `files` | the estimate from files and data frames, which are read a block at a time |
"""
