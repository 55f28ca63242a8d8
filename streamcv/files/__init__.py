"""Following files that samplers write.

| Part | Job |
|---|---|
| `search`, `follower` | find the files of a run, and read them in turn as they grow |
| `reading` | the user's choices, and what a `Format` and its `Reader` must offer |
| `limits` | how large a file may be |
| `duplicates` | notices draws that come twice |
| `formats` | one module for each program that has no adapter; an adapter holds its own format |
| `tables` | from a table's cells to chains: its layout, columns, steps, weights and repeats |
| `text` | from bytes to lines, cells and numbers |
"""
