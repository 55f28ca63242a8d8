"""What is kept of a chain: bounded, mergeable, and never the draws themselves.

The letters are the paper's. A step gives targets F (m values), basis functions G (k values) and
PG = E[G(next) | current]. U = G − PG has mean zero, W = G + PG, and D_t = G_t − PG_{t−1}.
A stream with G but no PG has U = W = G.

States are immutable. A reader holds a consistent view without a lock, and an update that is
interrupted changes nothing.
"""
