"""Optimization algorithms as differential equations: problems, flows and their simulation.

The schemes that discretize a flow are in the package `discretize`.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from . import catalogue, flows
from ._barriers import FixedBarrier, MovingBarrier
from ._bregman import BregmanFlow
from ._derivation import Derivation, derive_abstract
from ._errors import (
    AccuracyWarning,
    BudgetError,
    ConvergenceError,
    InfeasibleError,
    InputError,
    IntegrationError,
    Interrupted,
    NonconvexWarning,
    NotAvailableError,
    OdesysError,
    OdesysWarning,
    SchemeError,
    UnboundedError,
)
from ._flow import Flow
from ._geometries import Ball, Box, Domain, Euclidean, Geometry, Mirror, Orthant, Simplex
from ._lyapunov import Counterexample, LyapunovCheck, check_lyapunov
from ._newton import Optimum
from ._own_flows import LagrangianFlow, ODEFlow
from ._problems import GradientCheck, Problem
from ._results import Result, Run, Solution
from ._schedules import Exponential, Polynomial, Schedule
from ._simulate import simulate
from ._storage import load

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "Ball",
    "Box",
    "BregmanFlow",
    "BudgetError",
    "ConvergenceError",
    "Counterexample",
    "Derivation",
    "Domain",
    "Euclidean",
    "Exponential",
    "FixedBarrier",
    "Flow",
    "Geometry",
    "GradientCheck",
    "InfeasibleError",
    "InputError",
    "IntegrationError",
    "Interrupted",
    "LagrangianFlow",
    "LyapunovCheck",
    "Mirror",
    "MovingBarrier",
    "NonconvexWarning",
    "NotAvailableError",
    "ODEFlow",
    "OdesysError",
    "OdesysWarning",
    "Optimum",
    "Orthant",
    "Polynomial",
    "Problem",
    "Result",
    "Run",
    "Schedule",
    "SchemeError",
    "Simplex",
    "Solution",
    "UnboundedError",
    "catalogue",
    "check_lyapunov",
    "derive_abstract",
    "flows",
    "load",
    "simulate",
]

if TYPE_CHECKING:
    from . import plots as plots
else:

    def __getattr__(name: str) -> ModuleType:
        """Import `plots`, and so matplotlib, only when it is used."""
        if name == "plots":
            return importlib.import_module(f"{__name__}.plots")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
