"""From bytes to lines, cells and numbers.

| Module | Job |
|---|---|
| `byte_source` | reads bytes from a file that may still be growing, or from a pipe |
| `packing` | decompresses gzip, bzip2 and xz as the bytes come |
| `binary` | names a file that is not text, and says what to do with it |
| `lines` | decodes the bytes, and cuts them into whole lines |
| `header` | finds a table's header and delimiter |
| `delimited` | gives its cells, as a `cell_source`, and finds its decimal mark |
| `cells` | splits and converts many rows at a time |
| `numerals` | reads one number as R, Julia or a spreadsheet wrote it |

The sizes and limits here are conventions. benchmarks/reading checks the speed that they give.
"""
