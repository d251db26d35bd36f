"""Flows from a user's own Lagrangian or differential equation."""

from ._lagrangian import LagrangianFlow
from ._ode import ODEFlow

__all__ = ["LagrangianFlow", "ODEFlow"]
