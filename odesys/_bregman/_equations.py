"""The flow in log-margin form: the one definition that every engine integrates.

The state is (clock, X, W, ℓ, Λ), where ℓᵢ = log dᵢ and Λᵢ is the integral of 1/dᵢ over the
clock. The independent variable slows the clock near a wall, so that nothing is singular
there: the clock's rate is σ₀ = speed·unit, and that of Λᵢ is σᵢ = speed·pressureᵢ.

The *pressures* are the 1/dᵢ times a common factor, *unit*, that keeps them below
e^CEILING. Per unit of the clock, *pull* is e^α and *push* is e^(α+β). The functions work
entry by entry: on numpy arrays, on sympy symbols, and on floats under numba.
"""

from typing import Any

STILL = 0.03  # any positive value gives the same curve, in more or fewer steps
CEILING = 500.0


def speed(unit: Any, total_pressure: Any) -> Any:
    """Normalize the rates."""
    return 1 / (STILL * unit + total_pressure)


def x_rate(sigma_0: Any, pull: Any, v: Any) -> Any:
    """Give the rate of X, from v = Z − X."""
    return sigma_0 * (pull * v)


def w_rate(speed: Any, push: Any, unit: Any, gradient: Any, force: Any) -> Any:
    """Give the rate of W, from ∇f and force = Σ pressureᵢ ∇gᵢ."""
    return speed * (-push * (unit * gradient + force))


def log_rate(sigma: Any, pull: Any, c: Any, c_rate: Any, g: Any, slope: Any) -> Any:
    """Give the rate of ℓᵢ, from gᵢ and slope = ⟨∇gᵢ, v⟩."""
    return sigma * -(c_rate * g + (c * pull) * slope)


def rates(
    pace: tuple[Any, Any, Any, Any],
    pressures: tuple[Any, Any],
    v: Any,
    derivatives: tuple[Any, Any, Any],
) -> tuple[Any, Any, Any, Any, Any]:
    """Assemble the rates of (clock, X, W, ℓ, Λ) from arrays of numbers or symbols."""
    pull, push, c, c_rate = pace
    unit, pressure = pressures
    gradient, g, jacobian = derivatives
    scale = speed(unit, pressure.sum())
    sigma_0, sigma = scale * unit, scale * pressure
    return (
        sigma_0,
        x_rate(sigma_0, pull, v),
        w_rate(scale, push, unit, gradient, jacobian.T @ pressure),
        log_rate(sigma, pull, c, c_rate, g, jacobian @ v),
        sigma,
    )
