"""Evidence that a curved problem has no minimizer: a feasible ray on which f keeps falling."""

import numpy as np

from .._arrays import Array
from ._model import Model, Point

_DISTANCES = np.concatenate([[0.0], 10.0 ** np.arange(-2, 12), 10.0 ** np.arange(12, 61, 6)])


def falling_ray(model: Model, point: Point, heading: Array) -> Array | None:
    """Look near `heading` for a ray from the feasible `point` on which f never stops falling."""
    if model.task.quadratic or not np.abs(heading).max() > 0:
        return None
    heading = heading / np.abs(heading).max()
    # Coordinates that have settled still move a little, and no ray survives that.
    for ray in (np.round(heading * 2520) / 2520, heading * (np.abs(heading) > 1e-6), heading):
        if (
            point.gradient @ ray < 0
            and _stays_feasible(model, point, ray)
            and _keeps_falling(model, point.x, ray)
            and not any(model.evaluate(point.x + t * ray)[0] > point.f for t in (1.0, 1e3, 1e6))
        ):
            return ray
    return None


def _stays_feasible(model: Model, point: Point, ray: Array) -> bool:
    G, linear = model.rows.G, model.rows.h.size
    drift = np.where(model.equal[:linear], np.abs(G @ ray), G @ ray)
    if (drift > 1e-12 * (abs(G) @ np.abs(ray))).any():
        return False
    allowed = np.maximum(point.g[linear:], 0.0)
    return not model.curved.size or all(
        (model.evaluate(point.x + t * ray)[1][linear:] <= allowed).all() for t in _DISTANCES[::-1]
    )


def _keeps_falling(model: Model, x: Array, ray: Array) -> bool:
    def slope(t: float) -> float:
        model.gradients += 1
        return float(model.task.gradient(x + t * ray) @ ray)

    near = 0.0
    for far in _DISTANCES:
        if not slope(far) < 0:
            break
        near = far
    else:
        return True
    if slope(far) > 0:
        return False
    # A slope that underflows, as that of exp(−x) does, has not reached a minimum.
    for _ in range(40):
        middle = (near + far) / 2
        near, far = (middle, far) if slope(middle) < 0 else (near, middle)
    return -1e-280 < slope(near) < 0 and not slope(2 * far) > 0
