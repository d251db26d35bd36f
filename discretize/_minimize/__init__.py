"""`minimize`, and the schemes as methods of `scipy.optimize.minimize`."""

from ._minimize import minimize, scipy_method

__all__ = ["minimize", "scipy_method"]
