"""Random kills, pauses, partitions and restarts, between network namespaces of its own."""
