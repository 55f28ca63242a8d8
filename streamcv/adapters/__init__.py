"""All that is known of each sampler, live and finished, in a folder of its name.

A sampler's folder offers a `Monitor` for a live run, and a `SAMPLER` record for everything else.
To add one, write its `__init__.py` and `live.py`, and list it in `registry`.

| Module | Job |
|---|---|
| `sampler` | the record: what `summary` and `follow` need to know of a sampler |
| `registry` | the list of those records |
| `runs` | takes what `summary` is given to the sampler that knows it |
| `base`, `buffer`, `display` | what every `Monitor` shares: its methods, its rows, its live view |
| `kernels` | what to say of a kernel that is not exact |
| `trees` | JAX's pytrees as named columns |
"""
