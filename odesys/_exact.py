"""Floats as the exact numbers that users meant."""

import math
from fractions import Fraction

import sympy as sp


def exact(value: float) -> sp.Expr:
    """Give a simple fraction that rounds to `value`, or else `value` as a Float."""
    number = float(value)
    if math.isfinite(number) and abs(number) < 1e9:
        fraction = Fraction(number).limit_denominator(10_000)
        if float(fraction) == number:
            return sp.Rational(fraction.numerator, fraction.denominator)
    return sp.Float(number)
