"""Solve a task, or find out why it has no solution."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from .._arrays import Array
from ._certificates import least_violation, linear_part, quadratic_ray
from ._descend import Budget, Descent, Goal, cold_start, descend
from ._interior import Linearization
from ._model import Model, Point
from ._polish import polish
from ._residuals import Residuals, measure
from ._task import Task


class Status(IntEnum):
    """Why a search ended. The first five numbers are those of `scipy.optimize.linprog`."""

    SOLVED = 0
    LIMIT = 1
    INFEASIBLE = 2
    UNBOUNDED = 3
    STALLED = 4
    UNDEFINED = 5
    NONCONVEX = 6
    DERIVATIVE = 7
    STOPPED = 99


@dataclass
class Outcome:
    """The best point found, and Farkas' multipliers or a ray if there is no solution."""

    status: Status
    model: Model
    x: Array
    multipliers: Array
    residuals: Residuals | None = None
    certificate: Array | None = None



def solve(task: Task, x0: Array | None, goal: Goal, budget: Budget) -> Outcome:
    """Minimize from `x0`, or from a start of its own."""
    with np.errstate(all="ignore"):
        model = Model(task)
        x, nothing = task.anchor if x0 is None else x0, np.zeros(task.floor.size)
        if model.rows.conflict.size:
            farkas = np.isin(np.arange(nothing.size), model.rows.conflict) / model.rows.lengths
            return Outcome(Status.INFEASIBLE, model, x, nothing, certificate=farkas)
        start = cold_start(model, x0) or cold_start(model, linear_part(model))
        if start is None:
            return Outcome(Status.UNDEFINED, model, x, nothing)
        outcome = _conclude(model, descend(model, start, goal, budget), goal, budget)
        if outcome.status == Status.STALLED or (outcome.status == Status.LIMIT and budget.used > 50):
            return _recover(outcome, start, goal, budget)
        return outcome


def _conclude(model: Model, run: Descent, goal: Goal, budget: Budget) -> Outcome:
    point, residuals = run.best, run.residuals
    if run.ray is not None:
        status, point, residuals = Status.UNBOUNDED, run.last, measure(model, run.last)
    elif budget.stopped:
        status = Status.STOPPED
    else:
        status = Status.LIMIT if budget.spent else Status.STALLED
        if goal.rounds and (residuals.worst < 1e-3 or not budget.spent):
            point, residuals = polish(model, point, goal.rounds)
        if residuals.worst <= goal.tol and _settled(model, run.best, goal.tol * residuals.scale):
            status = Status.SOLVED
    return Outcome(status, model, point.x, model.multipliers(point.lam), residuals, run.ray)


def _settled(model: Model, point: Point, allowed: float) -> bool:
    """Check that Newton's method expects no more, where rounding could hide a slope."""
    if model.task.quadratic:
        return True
    newton = Linearization(model, point, 0.0, 0.0)
    dx, _ = model.system.solve(point.r, np.zeros(point.g.size))
    return not dx @ (point.H.value @ dx + newton.rho * dx) > 100 * allowed


def _recover(first: Outcome, start: Point, goal: Goal, budget: Budget) -> Outcome:
    """Look for a certificate; failing that, go again from a feasible point, with slow weights."""
    model = first.model
    x, farkas = least_violation(model, start)
    if farkas is not None:
        return Outcome(Status.INFEASIBLE, model, x, 0 * farkas, certificate=farkas)
    feasible = model.point(x, start.s, start.lam)
    if model.task.quadratic and measure(model, feasible).primal <= 1e-9:
        ray = quadratic_ray(model, start)
        if ray is not None:
            return Outcome(Status.UNBOUNDED, model, x, 0 * first.multipliers, certificate=ray)
    if budget.spent:
        return first
    restart = cold_start(model, x) or start
    second = _conclude(model, descend(model, restart, goal, budget, 0.2), goal, budget)
    decided = second.status not in (Status.STALLED, Status.LIMIT)
    assert first.residuals and second.residuals
    return second if decided or second.residuals.worst < first.residuals.worst else first
