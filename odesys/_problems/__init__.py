"""Problems from formulas, matrices and callables, behind one interface."""

from .problem import Problem

__all__ = ["Problem"]
