"""The measurements in docs/figures.md. Run each from the root: `python -m benchmarks.NAME`."""
