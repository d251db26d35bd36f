"""The schemes, one to a file."""

from ._agm1 import AGM1
from ._agm2 import AGM2
from ._base import Scheme
from ._euler import ExplicitEuler, ImplicitEuler, SemiImplicitEuler
from ._gm import GM
from ._heavy_ball import HeavyBall
from ._leapfrog import Leapfrog
from ._mirror_descent import MirrorDescent
from ._nesterov import Nesterov
from ._runge_kutta import RungeKutta

__all__ = [
    "AGM1",
    "AGM2",
    "GM",
    "ExplicitEuler",
    "HeavyBall",
    "ImplicitEuler",
    "Leapfrog",
    "MirrorDescent",
    "Nesterov",
    "RungeKutta",
    "Scheme",
    "SemiImplicitEuler",
]
