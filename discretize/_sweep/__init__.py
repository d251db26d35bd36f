"""Sweeps: a grid of simulations and runs, in parallel and resumable."""

from ._sweep import sweep
from ._table import Sweep

__all__ = ["Sweep", "sweep"]
