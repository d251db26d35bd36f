"""The flows of the literature, each with its energy.

Every one takes a `Problem`, whether of formulas, matrices or callables, and refuses
constraints that it cannot honour. `odesys.check_lyapunov(flow)` proves its energy.
"""

from ._augmented import AugmentedPrimalDual
from ._gradient import GradientFlow, MirrorFlow
from ._hessian_damping import HessianDamping
from ._high_resolution import HighResolution
from ._krichene import AcceleratedMirror
from ._nesterov import Nesterov
from ._prediction_correction import PredictionCorrection
from ._primal_dual import InertialPrimalDual
from ._strongly_convex import HeavyBall, StronglyConvex

__all__ = [
    "AcceleratedMirror",
    "AugmentedPrimalDual",
    "GradientFlow",
    "HeavyBall",
    "HessianDamping",
    "HighResolution",
    "InertialPrimalDual",
    "MirrorFlow",
    "Nesterov",
    "PredictionCorrection",
    "StronglyConvex",
]
