"""Results: the solution of a flow, and the run of a scheme."""

from ._result import Result
from ._run import Run
from ._solution import Solution

__all__ = ["Result", "Run", "Solution"]
