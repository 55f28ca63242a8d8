"""Following files that samplers write.

| Part | Job |
|---|---|
| `search`, `follower` | find the files of a run, and read them in turn as they grow |
| `formats` | one module for each program, which recognises its files and says how to read them |
| `tables` | from a table's cells to chains: the columns' roles, steps, weights and repeats |
| `text` | from bytes to lines, cells and numbers |
"""
