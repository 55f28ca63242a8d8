"""From a table's cells to chains."""
