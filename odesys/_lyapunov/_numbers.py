"""The exact numbers that rounded ones stand for."""

from fractions import Fraction

import sympy as sp


def snapped(expr: sp.Expr) -> sp.Expr:
    """Read each float that is a simple fraction, or the root of one, as exactly that."""
    exact = {}
    for number in expr.atoms(sp.Float):
        if (value := fraction_near(float(number), 2e-15)) is not None:
            exact[number] = value
        elif (value := fraction_near(float(number) ** 2, 2e-15)) is not None:
            exact[number] = sp.sign(number) * sp.sqrt(value)
    return expr.xreplace(exact)


def fraction_near(value: float, tolerance: float) -> sp.Expr | None:
    """Give a simple fraction within a relative tolerance of `value`, if there is one."""
    near = Fraction(value).limit_denominator(10_000)
    return sp.Rational(near) if abs(near - value) <= tolerance * abs(value) else None
