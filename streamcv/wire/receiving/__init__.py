"""The monitor's end of the wire."""
