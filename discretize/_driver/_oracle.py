"""All that a weighted scheme's step may ask about the problem and the geometry."""

import math
from functools import cached_property

import numpy as np

from odesys._arrays import Array
from odesys._bregman import BregmanFlow

from .._schemes._scales import Scales


class Oracle:
    """Evaluates Φ and the geometry for one run, and counts. Outside the barrier it gives NaN.

    Attributes
    ----------
    eta : float
        The user's fixed η, or 0.
    counts : ndarray, shape (2,)
        Evaluations of f and of its gradient.
    probe : tuple
        The point and weight of the last gradient, to explain a failure.
    """

    def __init__(self, flow: BregmanFlow, x0: Array, eta: float) -> None:
        self.flow, self.problem, self.eta = flow, flow.problem, eta
        self.mirror, self.project = flow.geometry.mirror, flow.geometry.project
        self.dual_divergence = flow.geometry.dual_divergence
        self.counts = np.zeros(2)
        self.probe = (x0, 0.0)
        self._x0 = x0
        self._multipliers: Array | None = None

    def margins(self, x: Array, A: float) -> Array:
        """Compute dᵢ = c (s − gᵢ(x))."""
        c, cs = self.flow.barrier.parameters(A)
        return cs - c * self.problem.constraints(x)

    def is_inside(self, x: Array, A: float) -> bool:
        """Tell whether `x` is inside the barrier."""
        return not self.problem.m or self.margins(x, A).min() > 0

    def value(self, x: Array, A: float) -> float:
        """Compute Φ(x), up to a constant that depends on A."""
        return self._value(x, A, self.margins(x, A))

    def gradient(self, x: Array, A: float) -> Array:
        """Compute ∇Φ(x)."""
        return self._gradient(x, A, self.margins(x, A))

    def value_and_gradient(self, x: Array, A: float) -> tuple[float, Array]:
        """Compute both."""
        margins = self.margins(x, A)
        return self._value(x, A, margins), self._gradient(x, A, margins)

    def solve_implicit(
        self, x: Array, w: Array, a: float, A: float, barrier_weight: float
    ) -> tuple[Array, Array]:
        """Solve AGM1's step of a to the weight A, with Φ taken at `barrier_weight`."""
        from odesys._newton import implicit_step

        if A - a == A:
            return x, w
        c, cs = self.flow.barrier.parameters(barrier_weight)
        solved = implicit_step(
            self.problem, self.flow.geometry, x, w, A - a, A, c, cs, self._multipliers
        )
        self._multipliers = solved.multipliers
        self.counts[1] += solved.gradients
        return solved.x, solved.w

    @cached_property
    def scales(self) -> Scales:
        """Probe f near the start."""
        x, gradient = self._x0, self.problem.gradient(self._x0)
        size, slope = float(np.linalg.norm(x)) or 1.0, float(np.linalg.norm(gradient))
        shift = 1e-4 * size * (-gradient / slope if slope else np.ones(x.size) / math.sqrt(x.size))
        change = self.problem.gradient(self.project(x + shift)) - gradient
        self.counts[1] += 2
        curvature = float(np.nan_to_num(np.linalg.norm(change), posinf=0.0)) / (1e-4 * size)
        return Scales(1 / (curvature or slope / size or 1.0), curvature)

    def _value(self, x: Array, A: float, margins: Array) -> float:
        if margins.size and not margins.min() > 0:
            return math.nan
        self.counts[0] += 1
        c = self.flow.barrier.parameters(A)[0]
        return self.problem.objective(x) - np.log(margins).sum() / c

    def _gradient(self, x: Array, A: float, margins: Array) -> Array:
        self.probe = (x, A)
        if margins.size and not margins.min() > 0:
            return np.full(x.size, np.nan)
        self.counts[1] += 1
        gradient = self.problem.gradient(x)
        return gradient + (1 / margins) @ self.problem.jacobian(x) if margins.size else gradient
