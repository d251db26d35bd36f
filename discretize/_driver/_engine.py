"""Whether a run uses the compiled loop."""

from odesys import _compiled
from odesys._barriers import FixedBarrier, MovingBarrier
from odesys._errors import InputError

from ._plan import Plan
from ._stepper import Stepper
from ._weighted import WeightedStepper

_WORTHWHILE = 30_000  # steps that take Python as long as numba needs to load, and then some
_PER_DERIVATIVE = 30  # more steps, to repay compiling each entry of a Jacobian's formulas
_VECTORIZED = 3000  # variables and constraints from which numpy's overhead is negligible


def first_compiled_step(stepper: Stepper, plan: Plan, engine: str) -> int:
    """Give the number of steps that Python takes before the compiled loop takes over.

    It depends on no timing: the engines round differently, and a run must be repeatable.
    """
    obstacle = _obstacle(stepper)
    if engine == "numba":
        _compiled.require()
        if obstacle:
            raise InputError(f'The compiled loop {obstacle}; use engine="numpy" or "auto".')
        return 0
    if engine != "auto" or obstacle or not _compiled.is_installed():
        return plan.steps
    assert isinstance(stepper, WeightedStepper)
    problem = stepper.flow.problem
    derivatives = problem.n * (1 + problem.m) if problem._formulas else 0
    worthwhile = _WORTHWHILE + _PER_DERIVATIVE * derivatives
    if plan.steps < worthwhile or problem.n + problem.m > _VECTORIZED:
        return plan.steps
    return worthwhile // 2 if plan.may_stop else 0


def _obstacle(stepper: Stepper) -> str:
    if not (isinstance(stepper, WeightedStepper) and stepper.scheme._compiles):
        return "runs only AGM2, GM and Leapfrog"
    flow = stepper.flow
    if not _compiled.supports_model(flow.problem, flow.geometry):
        return "needs a problem from formulas or matrices, in a built-in geometry but Mirror"
    if type(flow.barrier) not in (MovingBarrier, FixedBarrier):
        return "needs a built-in barrier"
    return ""
