"""How a problem shows itself at a prompt and in a notebook."""

from typing import TYPE_CHECKING

import scipy.sparse
import sympy as sp

from .._arrays import listing
from .._text import latex, latex_name, latex_text

if TYPE_CHECKING:
    from .problem import Problem

_MOST_ROWS = 12
_MOST_TERMS = 40


def as_text(problem: "Problem") -> str:
    """Describe a problem in a few lines."""
    title = "Problem" if problem.name is None else f"Problem {problem.name!r}"
    if not problem._has_size:
        return f"{title}: Python functions; the first point will fix the number of variables"
    lines = [
        f"{title}: n = {problem.n}, m = {problem.m}",
        f"  variables   {listing(problem.variables)}",
        f"  minimize    {_shortened(_objective(problem))}",
    ]
    for k, label in enumerate(problem.labels[:_MOST_ROWS]):
        lines.append(f"  {'' if k else 'subject to':<12}{_shortened(label)}")
    if problem.m > _MOST_ROWS:
        lines.append(f"  {'':<12}and {problem.m - _MOST_ROWS} more")
    if problem.parameters:
        values = [f"{name} = {value:.15g}" for name, value in problem.parameters.items()]
        lines.append(f"  parameters  {listing(values)}")
    return "\n".join(lines)


def as_latex(problem: "Problem") -> str | None:
    """Typeset a problem from formulas; the others are better told in text."""
    formulas = problem._formulas
    if formulas is None:
        return None
    names = listing([latex_name(name) for name in problem.variables]).replace("...", r"\dots")
    lines = [] if problem.name is None else [("", latex_text(problem.name))]
    lines += [(r"\text{minimize}", _typeset(formulas.objective)), (r"\text{over}", f"({names})")]
    second_halves = dict(problem._structure.equalities.tolist())
    rows = sorted(set(range(problem.m)) - set(second_halves.values()))
    for k, row in enumerate(rows[:_MOST_ROWS]):
        relation = "=" if row in second_halves else r"\leq"
        formula = f"{_typeset(formulas.constraints[row])} {relation} 0"
        lines.append(("" if k else r"\text{subject to}", formula))
    if len(rows) > _MOST_ROWS:
        lines.append(("", rf"\text{{and {len(rows) - _MOST_ROWS} more}}"))
    if problem.parameters:
        values = [
            f"{latex_name(name)} = {latex(sp.Float(value))}"
            for name, value in problem.parameters.items()
        ]
        lines.append((r"\text{where}", r",\ ".join(values)))
    body = r" \\ ".join(rf"{left} \quad & {right}" for left, right in lines)
    return rf"$\displaystyle \begin{{aligned}} {body} \end{{aligned}}$"


def _objective(problem: "Problem") -> str:
    if formulas := problem._formulas:
        expr, cut = _leading_terms(formulas.objective)
        return str(expr).replace("**", "^") + " + ..." * cut
    if matrices := problem._matrices:
        kind = "sparse" if scipy.sparse.issparse(matrices.P) else "dense"
        constant = f" + {matrices.constant:g}".replace("+ -", "- ") * bool(matrices.constant)
        return f"x'Px/2 + q'x{constant}, with {kind} matrices"
    return "a Python function"


def _leading_terms(expr: sp.Expr) -> tuple[sp.Expr, bool]:
    terms = sp.Add.make_args(expr)
    return (sp.Add(*terms[:3]), True) if len(terms) > _MOST_TERMS else (expr, False)


def _typeset(expr: sp.Expr) -> str:
    expr, cut = _leading_terms(expr)
    return latex(expr) + r" + \dots" * cut


def _shortened(text: str) -> str:
    return text if len(text) <= 200 else text[:196] + " ..."
