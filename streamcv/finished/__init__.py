"""`streamcv.summary`: each kind of finished run is one module, which makes a `Trace` of it."""
