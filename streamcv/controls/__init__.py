"""Builders of controls, so that PG need not be derived by hand."""

from streamcv.controls.gibbs import random_scan

__all__ = ["random_scan"]
