"""What every flow offers: a vector field with its energy."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from ._arrays import Array, as_point, as_vector
from ._errors import (
    ConvergenceError,
    InfeasibleError,
    InputError,
    NotAvailableError,
    UnboundedError,
)
from ._system import System
from ._value import Value

if TYPE_CHECKING:
    from ._problems import Problem
    from ._results import Result

_SMALL = 300  # variables and constraints up to which x* costs next to nothing


class Flow(Value, ABC):
    """A vector field with its energy.

    A subclass sets `variables` and gives `initial_state` and `vector_field`.

    Attributes
    ----------
    variables : sequence of str
        The names of the n coordinates of X.
    problem : Problem or None
        What the flow minimizes, if anything.
    """

    variables: Any
    problem: "Problem | None" = None

    @abstractmethod
    def initial_state(self, t: float, x: Array, v: Array | None) -> Array:
        """Build the state, shape (d,), from X and its velocity (None at rest), shapes (n,)."""

    @abstractmethod
    def vector_field(self, t: float, state: Array) -> Array:
        """Compute the rate of the state: shape (d,) to (d,); NaN where it is undefined."""

    def observe(self, t: Array, states: Array) -> dict[str, Array]:
        """Turn times (k,) and states (k, d) into a result's arrays.

        "x", of shape (k, n), is required; by default it is the first n entries.
        """
        return {"x": states[:, : len(self.variables)], "state": states}

    def energy(self, result: "Result") -> Array:
        """Compute the energy along a result of this flow: shape (k,)."""
        raise NotAvailableError(f"{self.label} has no energy; give the flow one.")

    def derive(self) -> Any:
        """Derive the flow's equations with sympy.

        Returns
        -------
        Derivation
        """
        raise NotAvailableError(f"{self.label} was not given as formulas, so nothing is derived.")

    @property
    def label(self) -> str:
        """A short name, for legends and messages."""
        return type(self).__name__

    def _start(self, x0: Any, v0: Any = None) -> tuple[Array, Array | None]:
        """Convert and check a start as users give it."""
        x = (
            self.problem._start(x0)
            if self.problem is not None
            else as_point(x0, "x0", self.variables)
        )
        return x, None if v0 is None else as_point(v0, "v0", self.variables)

    def _check_span(self, start: float, end: float) -> None:
        """Raise if the flow is not defined on a time span."""

    def _check_problem(self, *, thorough: bool = False) -> None:
        """Raise if the problem is infeasible or unbounded; if not `thorough`, only when cheap."""
        problem = self.problem
        if problem is None or (problem.n + problem.m > _SMALL and not thorough):
            return
        try:
            self._optimum()
        except (InfeasibleError, UnboundedError) as error:
            if not problem.check_convexity():  # or else the solver's verdict means nothing
                raise type(error)(f"{error} Pass check=False to run it anyway.") from None
        except (ConvergenceError, InputError):
            pass  # the flow needs no x*; whatever does will raise this again

    def _clock(self, t: Any) -> Any:
        """Convert times to the first component of the system's state."""
        return t

    def _system(self, span: tuple[float, float], x0: Array, v0: Array | None) -> System:
        """Pose the initial-value problem for an engine."""
        state = as_vector(self.initial_state(span[0], x0, v0), "The initial state")
        with np.errstate(all="ignore"):
            shape = np.shape(self.vector_field(span[0], state))
        if shape != state.shape:
            raise InputError(f"vector_field must give shape {state.shape}, but gave {shape}.")
        return System(self, np.concatenate([[span[0]], state]))

    def _optimum(self) -> Any:
        """Find the `Optimum` that the flow tends to."""
        assert self.problem is not None
        return self.problem.optimum()

    def _quantity(self, name: str, result: "Result") -> Any:
        """Compute one of a result's derived arrays."""
        if name == "energy":
            return self.energy(result)
        if self.problem is not None:
            match name:
                case "objective":
                    return self.problem.objective(result.iterates)
                case "constraints":
                    return self.problem.constraints(result.iterates)
                case "x_star":
                    return self._optimum().x
                case "f_star":
                    return self._optimum().value
        raise NotAvailableError(f"A result of {self.label} has no {name}.")
