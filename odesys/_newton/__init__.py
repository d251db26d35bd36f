"""Primal–dual Newton: the minimizer, the central path and the implicit step."""

from ._implicit import ImplicitStep, implicit_step
from ._optimum import Optimum, find_optimum
from ._path import central_path

__all__ = ["ImplicitStep", "Optimum", "central_path", "find_optimum", "implicit_step"]
