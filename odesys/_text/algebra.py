"""Arithmetic on sympy expressions whose cost is bounded.

sympy works out powers and products of exact numbers at once, however large they are. Here a number
too long to keep exact is rounded first, and one beyond the range of floats is refused.
"""

import math
import sys
from collections.abc import Callable, Sequence
from fractions import Fraction

import sympy as sp

from . import limits

_EXACT_BITS = 8192
_ROUNDED_DIGITS = 30


class Refusal(Exception):
    """An operation has no value within the limits; the parser adds the place."""


def number(text: str) -> sp.Expr:
    """Read a decimal number exactly."""
    mantissa, _, exponent = text.lower().partition("e")
    if len(text) > limits.DIGITS:
        raise Refusal(f"this number has more digits than the limit of {limits.DIGITS:,}")
    if abs(int(exponent or 0)) > 2 * limits.DIGITS:
        raise Refusal("this number is beyond the limit of floating point, 1e-308 to 1e308")
    value = Fraction(mantissa) * Fraction(10) ** int(exponent or 0)
    return _tidy(sp.Rational(value.numerator, value.denominator))


def add(terms: Sequence[sp.Expr]) -> sp.Expr:
    """Add all the terms at once, since adding one by one takes quadratic time."""
    if len(terms) == 1:
        return terms[0]
    totals: dict[sp.Expr, sp.Expr] = {}
    for term in terms:
        for part in sp.Add.make_args(term):
            coefficient, rest = part.as_coeff_Mul()
            totals[rest] = _tidy(totals[rest] + coefficient) if rest in totals else coefficient
    return sp.Add(*[coefficient * rest for rest, coefficient in totals.items()])


def multiply(factors: Sequence[sp.Expr]) -> sp.Expr:
    """Multiply the factors."""
    if len(factors) == 1:
        return factors[0]
    coefficient, others = sp.S.One, []
    for factor in factors:
        for part in sp.Mul.make_args(factor):
            if part.is_Number:
                coefficient = _tidy(coefficient * part)
            else:
                others.append(part)
    if len(others) > limits.FACTORS:
        raise Refusal(f"this product has more factors than the limit of {limits.FACTORS}")
    return _checked(sp.Mul(coefficient, *others))


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """Raise `base` to `exponent`."""
    if base is sp.E:
        return call("exp", [exponent])
    if base.is_Number and base.is_zero and exponent.is_negative:
        raise Refusal("this divides by zero")
    _check_exponent(exponent)
    factors = [_rounded_base(factor, exponent) for factor in sp.Mul.make_args(base)]
    return _checked(sp.Mul(*factors) ** exponent)


def call(name: str, arguments: Sequence[sp.Expr]) -> sp.Expr:
    """Apply the function of that name in `FUNCTIONS`."""
    function, fewest, most = FUNCTIONS[name]
    if not fewest <= len(arguments) <= most:
        count = str(most) if fewest == most else f"{fewest} to {most}"
        raise Refusal(f"{name} takes {count} argument{'s' * (most > 1)}, not {len(arguments)}")
    return _checked(function(*arguments))


def piecewise(pieces: Sequence[tuple[sp.Expr, sp.Basic]]) -> sp.Expr:
    """Take the first value whose condition holds."""
    if len(pieces) > limits.ARGUMENTS:
        raise Refusal(f"Piecewise has more pieces than the limit of {limits.ARGUMENTS}")
    return _checked(sp.Piecewise(*pieces))


def _tidy(value: sp.Expr) -> sp.Expr:
    if _bits(value) > _EXACT_BITS:
        value = sp.Float(value, _ROUNDED_DIGITS)
    if not value.is_zero and not sys.float_info.min <= abs(float(value)) < math.inf:
        raise Refusal("this number is beyond the limit of floating point, 1e-308 to 1e308")
    return value


def _bits(value: sp.Expr) -> int:
    return max(value.p.bit_length(), value.q.bit_length()) if value.is_Rational else 0


def _checked(result: sp.Expr) -> sp.Expr:
    """Refuse a result with a constant factor that is no float, or a power past the limit."""
    for term in sp.Add.make_args(result):
        for factor in sp.Mul.make_args(term):
            if factor.is_Pow:
                _check_exponent(factor.exp)
            if factor.is_number:
                value = factor if factor.is_Number else factor.evalf()
                if not (value.is_Number and value.is_finite):
                    raise Refusal("this has no finite real value")
                if _tidy(value) is not value:
                    return result.xreplace({factor: _tidy(value)})
    return result


def _check_exponent(exponent: sp.Expr) -> None:
    if any(abs(term.as_coeff_Mul()[0]) > limits.EXPONENT for term in sp.Add.make_args(exponent)):
        raise Refusal(f"this exponent is larger than the limit of {limits.EXPONENT:,}")


def _is_simple(value: sp.Rational) -> bool:
    return 12 % value.q == 0 and abs(value.p) <= 1024


def _rounded_base(factor: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """Round the number in a factor such as 18 or 18^x, if its exact power would be long."""
    base, inner = (factor.base, factor.exp) if factor.is_Pow else (factor, sp.S.One)
    if not base.is_Rational or abs(base) == 1 or exponent == -1:
        return factor
    ratios = (inner * exponent).atoms(sp.Rational) | {sp.S.One}
    # Roots cost more than powers, because sympy factorizes the base.
    bits = _EXACT_BITS if exponent.is_Integer else 256
    if all(_is_simple(ratio) and abs(ratio.p) * _bits(base) <= bits for ratio in ratios):
        return factor
    return sp.Float(base, _ROUNDED_DIGITS) ** inner


def _exp(argument: sp.Expr) -> sp.Expr:
    # sympy turns exp(c log(b)) into an exact b^c.
    if argument.has(sp.log):
        long = [ratio for ratio in argument.atoms(sp.Rational) if not _is_simple(ratio)]
        argument = argument.xreplace({ratio: sp.Float(ratio, _ROUNDED_DIGITS) for ratio in long})
    return sp.exp(argument)


def _log(argument: sp.Expr, base: sp.Expr | None = None) -> sp.Expr:
    if base is None:
        return sp.log(argument)
    return multiply([call("log", [argument]), power(call("log", [base]), sp.S.NegativeOne)])


def _kink(function: type[sp.Function]) -> Callable[..., sp.Expr]:
    # sympy would split an argument that it cannot prove real into real and imaginary parts.
    return lambda *values: function(*values, evaluate=all(value.is_Number for value in values))


_CIRCULAR = [*("sin", "cos", "tan"), *("sinh", "cosh", "tanh")]
FUNCTIONS: dict[str, tuple[Callable[..., sp.Expr], int, int]] = {
    **{name: (getattr(sp, name), 1, 1) for name in (*_CIRCULAR, "erf", "erfc")},
    **{f"{a}{name}": (getattr(sp, f"a{name}"), 1, 1) for name in _CIRCULAR for a in ("a", "arc")},
    "atan2": (sp.atan2, 2, 2),
    "exp": (_exp, 1, 1),
    "expm1": (lambda u: _exp(u) - 1, 1, 1),
    "log": (_log, 1, 2),
    "ln": (_log, 1, 1),
    "log2": (lambda u: _log(u, sp.Integer(2)), 1, 1),
    "log10": (lambda u: _log(u, sp.Integer(10)), 1, 1),
    "log1p": (lambda u: _log(1 + u), 1, 1),
    "sqrt": (lambda u: power(u, sp.S.Half), 1, 1),
    "pow": (power, 2, 2),
    "abs": (_kink(sp.Abs), 1, 1),
    "max": (_kink(sp.Max), 2, limits.ARGUMENTS),
    "min": (_kink(sp.Min), 2, limits.ARGUMENTS),
}
