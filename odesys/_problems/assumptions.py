"""What the assumptions of a user's sympy symbols mean for the problem."""

from collections.abc import Mapping

import sympy as sp

from .._arrays import listing
from .._errors import InputError, OdesysWarning
from .._text import natural_key
from .._warn import warn
from .formulas import FormulaModel


def signs_to_impose(
    originals: Mapping[str, set[sp.Expr]], model: FormulaModel, lost: int
) -> dict[str, int]:
    """Give the signs, 1 or -1 by variable, that stand for `lost` constraints reduced to True.

    sympy reduces x >= 0 to True for a positive x. An assumption alone is not a constraint.
    """
    signs = _unimposed_signs(originals, model)
    if not signs:
        return {}
    advice = (
        f"A sign is assumed for {listing(list(signs))}, but an assumption is not a constraint; "
        "declare symbols with real=True alone, or give bounds."
    )
    if not lost:
        warn(advice, OdesysWarning)
        return {}
    if lost != len(signs):
        raise InputError(f"sympy has reduced a constraint to True, and it is lost. {advice}")
    bounds = listing([f"{name} {'>=' if sign > 0 else '<='} 0" for name, sign in signs.items()])
    warn(
        f"What sympy has reduced to True is taken to be {bounds}, as the symbols assume. "
        "To state anything else, declare them with real=True alone.",
        OdesysWarning,
    )
    return signs


def _unimposed_signs(originals: Mapping[str, set[sp.Expr]], model: FormulaModel) -> dict[str, int]:
    """Give the assumed signs that no bound imposes, and refuse assumptions that cannot hold."""
    values = model.parameters
    signs = {}
    for name in sorted(originals, key=natural_key):
        symbols = originals[name]
        above = any(symbol.is_nonnegative for symbol in symbols)
        below = any(symbol.is_nonpositive for symbol in symbols)
        if name in values:
            if (above and values[name] < 0) or (below and values[name] > 0):
                raise InputError(f"The value of {name} has not the sign that its Symbol assumes.")
        elif any(symbol.is_integer or symbol.is_real is False for symbol in symbols):
            raise InputError(f"Variables are real numbers; declare {name} with real=True alone.")
        elif above and model.structure.lower[model.variables.index(name)] < 0:
            signs[name] = 1
        elif below and model.structure.upper[model.variables.index(name)] > 0:
            signs[name] = -1
    return signs
