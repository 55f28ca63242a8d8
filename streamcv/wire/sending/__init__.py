"""The sampler's end of the wire."""
