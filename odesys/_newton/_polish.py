"""Finish on the active set, where Newton's method reaches rounding even if x* is degenerate."""

import numpy as np

from ._interior import Linearization, regularization
from ._model import Model, Point
from ._residuals import Residuals, measure


def polish(model: Model, point: Point, rounds: int) -> tuple[Point, Residuals]:
    """Solve with the active rows as equalities; keep `point` unless that is better."""
    best = point, measure(model, point)
    # A slack that the next step would shrink faster than its multiplier is heading for 0.
    affine = Linearization(model, point, 0.0).step(0.0)
    hard = model.floor == 0
    active = model.equal | hard & (affine.s * point.lam < affine.lam * point.s)
    for _ in range(rounds):
        trial = _on_face(model, point, active)
        if trial is None:
            break
        released = ~model.equal & (trial.lam < 0)
        final = model.point(trial.x, trial.s, trial.lam * ~released, (trial.f, trial.g))
        residuals = measure(model, final)
        if residuals.strict <= best[1].strict and residuals.scale <= 2 * best[1].scale:
            best = final, residuals
        crossed = hard & ~active & (trial.g > 0)
        if residuals.strict < 1e-15 or not (released.any() or crossed.any()):
            break
        active = active & ~released | crossed
    return best


def _on_face(model: Model, point: Point, active: np.ndarray) -> Point | None:
    """Run the proximal method of multipliers, which copes with dependent and too few rows."""
    held = active[model.bounds]
    columns = model.rows.columns[held]
    x, wall = point.x.copy(), (model.rows.signs * model.h[model.bounds])[held]
    x[columns] = wall
    if not (model.task.quadratic or model.point(model.clip(x), point.s, point.lam).finite):
        wall = point.x[columns]  # f is singular on the bound, so stay a hair's breadth from it
    rho, _, natural = regularization(model, point, 0.0)
    reach, force = np.abs(point.x) + model.unit, np.abs(point.lam) + natural
    # The interior point's multipliers are near the middle of their set; stay close to them.
    resistance = np.where(active, 1e-12, 1e30) * model.row_units(point.J, reach) / force
    resistance[model.bounds][held] *= 1e-8
    soft = model.floor > 0  # rows that stay in their barrier, with the slack floor/λ
    x, lam, last = point.x.copy(), point.lam * (active | soft), np.inf
    for count in range(40):
        x[columns] = wall
        point = model.point(x if model.task.quadratic else model.clip(x), point.s, lam)
        if not point.finite:
            return None
        if count == 0 or soft.any() or not model.task.quadratic:
            resistance[soft] = model.floor[soft] / lam[soft] ** 2
            model.system.factor(point.H.value, point.J.value, 100 * rho, resistance)
        e = np.where(soft, point.g + model.floor / lam, point.g * active)
        e[model.bounds] = 0.0
        dx, dlam = model.system.solve(point.r, e)
        length = max(np.max(np.abs(dx) / reach), np.max(np.abs(dlam) / force, initial=0.0))
        if not length < 0.9 * last or last < 1e-15:
            break
        x, lam, last = point.x + dx, (lam + dlam) * (active | soft), length
    return point
