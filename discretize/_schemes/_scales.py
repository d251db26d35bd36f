"""The sizes of a problem, from which the searches take their constants."""

from typing import NamedTuple

import numpy as np

from odesys._arrays import Array

_EPS = 2.0**-52


class Scales(NamedTuple):
    """Rough sizes of the problem at the start."""

    eta: float  # a gradient step that is worth trying
    curvature: float  # of f


def rounding(scales: Scales, x: Array, value: float) -> float:
    """Estimate the rounding error of Φ(x), whose value is given."""
    return 4 * _EPS * (abs(value) + scales.curvature * np.sum(x * x))


def largest_increment(scales: Scales, x: Array, A: float) -> float:
    """Bound a, so that A grows only like √k once rounding would hide further progress."""
    noise = rounding(scales, x, 0.0) + 1e-30 / scales.eta
    ceiling = min(1e-3 / noise, max(1e-7 / noise, 1e10))
    return ceiling / max(1.0, A / ceiling)
