"""Equations derived with sympy, and their typesetting."""

from ._bregman import derive_abstract, derive_bregman
from ._derivation import Derivation

__all__ = ["Derivation", "derive_abstract", "derive_bregman"]
