"""Learned controls on real posteriors: their gains, their errors and their cost."""
