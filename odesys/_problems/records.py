"""A problem's rows as plain data, arrays and sympy objects, from which it can be made again."""

from typing import Any

import numpy as np

from .._errors import NotAvailableError
from .formulas import Code, FormulaModel
from .matrices import Matrices, MatrixModel
from .model import Model, Names, numbered
from .statement import read_parameters


def as_record(model: Model) -> dict[str, Any]:
    """Give the keyword arguments of `from_record`."""
    variables = None if isinstance(model.variables, Names) else list(model.variables)
    if isinstance(model, MatrixModel):
        layout = {"kept": model.kept, "equalities": model.equalities}
        return {"variables": variables, **vars(model.matrices), **layout}
    if isinstance(model, FormulaModel):
        rows = {"rows": list(model.code.rows), "labels": list(model.labels)}
        return {"variables": variables, **rows, "parameters": model.parameters}
    raise NotAvailableError("A problem made of Python functions cannot be written as data.")


def from_record(variables: Any, **parts: Any) -> Model:
    """Make the model again."""
    if "rows" in parts:
        values = read_parameters(parts["parameters"])
        code = Code(variables, list(values), parts["rows"])
        return FormulaModel(code, np.array(list(values.values())), parts["labels"])
    kept, equalities = np.asarray(parts.pop("kept"), np.intp), int(parts.pop("equalities"))
    names = numbered(len(parts["q"])) if variables is None else tuple(variables)
    return MatrixModel(Matrices(**parts), names, kept, equalities)
