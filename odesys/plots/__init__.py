"""Plots of solutions and runs.

Each draws on ``ax=``, or on a new pyplot figure, and returns the axes. Fonts and sizes
follow your matplotlib style, which is never changed.
"""

from ._accuracy import convergence, deviation, error_vs_step
from ._animation import Animation, animate
from ._series import constraints, coordinates, energy
from ._trajectory import schemes, trajectory

__all__ = [
    "Animation",
    "animate",
    "constraints",
    "convergence",
    "coordinates",
    "deviation",
    "energy",
    "error_vs_step",
    "schemes",
    "trajectory",
]
