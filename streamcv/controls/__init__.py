"""Builders of controls, so that PG need not be derived by hand."""

from streamcv.controls.discrete import DiscreteMetropolis
from streamcv.controls.gibbs import random_scan
from streamcv.controls.random_walk import RandomWalkMetropolis
from streamcv.controls.stein import Stein

__all__ = ["DiscreteMetropolis", "RandomWalkMetropolis", "Stein", "random_scan"]
