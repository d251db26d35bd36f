"""Python source from sympy expressions.

Every symbol is renamed before it is printed and only listed functions are printed,
so nothing that a user wrote reaches the source.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy.special
import sympy as sp
from sympy.printing.precedence import precedence
from sympy.printing.pycode import PythonCodePrinter

from ._arrays import Array
from ._errors import InputError

# Each has the same name in `math` and, but for erf, in numpy.
FUNCTIONS = (
    *("exp", "expm1", "log", "log1p", "sqrt", "erf", "erfc"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
_SCALAR_NAMES = {name: getattr(math, name) for name in (*FUNCTIONS, "pow", "inf", "nan")}
_ARRAY_NAMES = {
    **{name: getattr(np, name, None) or getattr(scipy.special, name) for name in _SCALAR_NAMES},
    **{"max": np.maximum, "min": np.minimum, "where": np.where},
}


class _Printer(PythonCodePrinter):
    """Prints for floats, in the subset of Python that numba compiles."""

    def __init__(self, names: dict[sp.Symbol, str]) -> None:
        super().__init__()
        self._names = names

    def _print(self, expr: Any, **kwargs: Any) -> str:
        if isinstance(expr, sp.Symbol):
            if expr not in self._names:
                raise InputError(f"The symbol {expr} has no value; give it as a parameter.")
            return self._names[expr]
        if isinstance(expr, sp.Number | sp.NumberSymbol):
            return repr(float(expr))
        if isinstance(expr, sp.Add | sp.Mul | sp.Pow):
            return super()._print(expr, **kwargs)
        if isinstance(expr, sp.core.relational.Relational):
            return f"({self._print(expr.lhs)} {expr.rel_op} {self._print(expr.rhs)})"
        if isinstance(expr, sp.logic.boolalg.BooleanAtom):
            return str(bool(expr))
        if isinstance(expr, sp.And | sp.Or):
            joint = " & " if isinstance(expr, sp.And) else " | "
            return f"({joint.join(map(self._print, expr.args))})"
        if isinstance(expr, sp.Piecewise):
            code = "nan"
            for value, condition in reversed(expr.args):
                branch = self._print(value)
                code = branch if condition is sp.true else self._choice(condition, branch, code)
            return code
        return self._call(expr)

    def _call(self, expr: sp.Basic) -> str:
        name = type(expr).__name__
        if isinstance(expr, sp.ITE | sp.Not):
            return self._print(expr.to_nnf())
        if isinstance(expr, sp.DiracDelta):
            return "0.0"
        if isinstance(expr, sp.Heaviside):
            return self._step(expr.args[0], ("0.0", self._print(expr.args[1]), "1.0"))
        if isinstance(expr, sp.sign):
            return self._step(expr.args[0], ("-1.0", "0.0", "1.0"))
        if isinstance(expr, sp.Max | sp.Min):
            code, *rest = map(self._print, expr.args)
            for other in rest:
                code = f"{name.lower()}({code}, {other})"
            return code
        if isinstance(expr, sp.Abs):
            return f"abs({self._print(expr.args[0])})"
        if name not in FUNCTIONS or isinstance(expr, sp.core.function.AppliedUndef):
            raise InputError(
                f"{expr} cannot be evaluated as a real number; write it with "
                f"{', '.join(FUNCTIONS)}, Abs, Max, Min or Piecewise."
            )
        return f"{name}({', '.join(map(self._print, expr.args))})"

    def _step(self, argument: sp.Expr, values: tuple[str, str, str]) -> str:
        above = self._choice(sp.Gt(argument, 0, evaluate=False), values[2], values[1])
        return self._choice(sp.Lt(argument, 0, evaluate=False), values[0], above)

    def _choice(self, condition: sp.Basic, yes: str, no: str) -> str:
        return f"({yes} if {self._print(condition)} else {no})"

    def _print_Add(self, expr: sp.Add, order: Any = None) -> str:
        # Grouped, because Python's compiler recurses once for each term of a flat sum.
        terms = [self._print(term) for term in expr.args]
        while len(terms) > 32:
            terms = [f"({' + '.join(terms[i : i + 32])})" for i in range(0, len(terms), 32)]
        return " + ".join(terms).replace("+ -", "- ")

    def _print_Pow(self, expr: sp.Pow, rational: bool = False) -> str:
        base, exponent = expr.args
        if exponent.is_negative and exponent.is_Number:
            return f"(1.0/{self._print(sp.Pow(base, -exponent, evaluate=False))})"
        if exponent == sp.S.Half:
            return f"sqrt({self._print(base)})"
        if exponent.is_Integer and exponent < 64:
            power = "" if exponent == 1 else f"**{exponent}"
            return f"{self.parenthesize(base, precedence(expr), strict=False)}{power}"
        # Python's ** would give a complex number for a negative base.
        return f"pow({self._print(base)}, {self._print(exponent)})"


class _ArrayPrinter(_Printer):
    """Prints for numpy arrays, one for each symbol."""

    def _choice(self, condition: sp.Basic, yes: str, no: str) -> str:
        return f"where({self._print(condition)}, {yes}, {no})"


@dataclass(frozen=True)
class Program:
    """Expressions in groups of symbols, evaluated in Python or handed to numba as source.

    Where an expression is undefined, calls give NaN and do not raise or warn.

    Parameters
    ----------
    arguments : sequence of sequences of Symbol
        One group for each vector that a call takes.
    outputs : sequence of Expr
    assignments : sequence of (Symbol, Expr)
        Named intermediate values, computed in order before the outputs.
    """

    arguments: Sequence[Sequence[sp.Symbol]]
    outputs: Sequence[sp.Expr]
    assignments: Sequence[tuple[sp.Symbol, sp.Expr]] = ()

    def __call__(self, *vectors: Array) -> Array:
        """Evaluate at one point: vectors in, shape (len(outputs),) out."""
        try:
            return np.array(self._scalar(*[vector.tolist() for vector in vectors]))
        except (ArithmeticError, ValueError):
            # numpy tells an overflow from a NaN, and keeps the outputs that are defined.
            return self.rows(*vectors)

    def rows(self, *arrays: Array) -> Array:
        """Evaluate at many points: shapes (..., size) in, (..., len(outputs)) out."""
        shape = np.broadcast_shapes(*[array.shape[:-1] for array in arrays])
        with np.errstate(all="ignore"):
            columns = self._vectorized(*[np.moveaxis(array, -1, 0) for array in arrays])
        result = np.empty((*shape, len(columns)))
        for index, column in enumerate(columns):
            result[..., index] = column
        return result

    def source(self) -> str:
        """Give ``def program(a0, a1, ..., out)``, which fills `out`."""
        lines, results = self._scalar_lines
        stores = [f"out[{index}] = {code}" for index, code in enumerate(results)]
        return self._definition([*lines, *stores, "return"], "out")

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("arguments", "outputs", "assignments")}

    @cached_property
    def _scalar_lines(self) -> tuple[list[str], list[str]]:
        return self._lines(_Printer)

    @cached_property
    def _scalar(self) -> Callable[..., list[float]]:
        return self._function(*self._scalar_lines, vectorized=False)

    @cached_property
    def _vectorized(self) -> Callable[..., list[Any]]:
        return self._function(*self._lines(_ArrayPrinter), vectorized=True)

    def _lines(self, kind: type[_Printer]) -> tuple[list[str], list[str]]:
        names: dict[sp.Symbol, str] = {}
        printer = kind(names)
        lines = []

        def assign(symbol: sp.Symbol, code: str) -> None:
            names[symbol] = f"v{len(names)}"
            lines.append(f"{names[symbol]} = {code}")

        for group, symbols in enumerate(self.arguments):
            for index, symbol in enumerate(symbols):
                assign(symbol, f"a{group}[{index}]")
        for symbol, value in self.assignments:
            assign(symbol, printer._print(sp.S(value)))
        return lines, [printer._print(sp.S(output)) for output in self.outputs]

    def _definition(self, body: Iterable[str], *more: str) -> str:
        arguments = [*(f"a{group}" for group in range(len(self.arguments))), *more]
        return f"def program({', '.join(arguments)}):\n" + "".join(f"    {x}\n" for x in body)

    def _function(self, lines: list[str], results: list[str], vectorized: bool) -> Any:
        return _define(self._definition([*lines, f"return [{', '.join(results)}]"]), vectorized)


@lru_cache(maxsize=256)
def _define(source: str, vectorized: bool) -> Callable[..., list[Any]]:
    namespace = dict(_ARRAY_NAMES if vectorized else _SCALAR_NAMES)
    exec(source, namespace)
    return namespace["program"]


def share(expressions: Iterable[sp.Expr]) -> tuple[list[sp.Expr], list[tuple[sp.Symbol, sp.Expr]]]:
    """Pull out common subexpressions; give the `outputs` and `assignments` of a Program."""
    # A common subexpression must not be hoisted out of the branch that guards it.
    expressions = [sp.S(expression) for expression in expressions]
    if any(expression.has(sp.Piecewise) for expression in expressions):
        return expressions, []
    assignments, outputs = sp.cse(expressions, sp.numbered_symbols(cls=sp.Dummy), order="none")
    return outputs, assignments
