"""The flow in log-margin form: the one definition that every engine integrates.

The state is (clock, X, W, ℓ, Λ), where ℓᵢ = log dᵢ and Λᵢ is the integral of 1/dᵢ over the
clock. The independent variable slows the clock near a wall, so that nothing is singular
there. `rates` runs on numpy arrays, on arrays of sympy symbols, and under numba.
"""

from typing import Any

# The clock runs at 1/(STILL + Σ 1/dᵢ). Any positive value gives the same curve.
STILL = 0.1
# The 1/dᵢ are passed times a common factor that keeps them below e^CEILING.
CEILING = 500.0


def rates(
    pace: tuple[Any, Any, Any, Any],
    pressures: tuple[Any, Any],
    v: Any,
    gradient: Any,
    g: Any,
    force: Any,
    slope: Any,
) -> tuple[Any, Any, Any, Any, Any]:
    """Compute the rates of the clock, X, W, ℓ and Λ.

    Parameters
    ----------
    pace
        e^α, e^(α+β), c and the rate of c, all rates per unit of the clock.
    pressures
        The common factor, and the 1/dᵢ times it.
    v, gradient, g
        Z − X, ∇f(X) and g(X).
    force, slope
        With J the Jacobian of g: Jᵀ times the pressures, and J v.
    """
    pull, push, c, c_rate = pace
    unit, pressure = pressures
    speed = 1 / (STILL * unit + pressure.sum())
    sigma_0, sigma = speed * unit, speed * pressure
    return (
        sigma_0,
        sigma_0 * (pull * v),
        (unit * gradient + force) * (-push * speed),
        sigma * -(c_rate * g + (c * pull) * slope),
        sigma,
    )
