"""GM: the explicit scheme."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ._scales import largest_increment
from ._weighted import ChosenStep, GivenStep, Optimizer, State

if TYPE_CHECKING:
    from .._driver._oracle import Oracle

_HALVINGS = 200


def step(oracle: "Oracle", s: State, a: float, A: float) -> State:
    """Move x towards z, then w against the gradient there."""
    tau = a / A
    x = s.x + tau * (s.z - s.x)
    w = s.w - a * oracle.gradient(x, A)
    return State(x, x, w, oracle.mirror(w), a, A, oracle.dual_divergence(w, s.w), s.memory)


def chosen_step(oracle: "Oracle", s: State, k: int) -> State:
    """Grow a, then halve it until x is inside the barrier and ε_k ≤ C'/(k + 1)."""
    a = min(1.25 * s.a, largest_increment(oracle.scales, s.x, s.A))
    for _ in range(_HALVINGS):
        new = step(oracle, s, a, s.A + a)
        if new.certificate <= s.memory / (k + 1):
            return new
        a /= 2
    return State(new.x, new.y, new.w, new.z, a, new.A, math.nan, new.memory)


@dataclass(frozen=True, repr=False)
class GM(Optimizer):
    """The explicit gradient method. With a = A_{k+1} − A_k and τ = a/A_{k+1}::

        x_{k+1} = τ z_k + (1 − τ) x_k
        w_{k+1} = w_k − a ∇Φ(x_{k+1}),    z = ∇h*(w)

    where Φ is taken at A_{k+1}. Any subgradient will do for ∇Φ. The energy rises by at
    most the certificate ε_k = V_h*(w_{k+1}, w_k). When it chooses its weights it keeps
    ε_k ≤ C'/(k + 1), with C' taken from the problem. On the flow's clock the order is 1.

    This is Algorithm 3 of Liu, Huang, Long and Li, arXiv:2411.14828, with the changes
    that `discretize.printed` lists.
    """

    order = 1
    _recorded = ("certificate",)

    def _given_step(self, on_clock: bool) -> GivenStep:
        return step

    def _chosen_step(self) -> ChosenStep:
        return chosen_step

    def _memory(self, oracle: "Oracle") -> float:
        return 1.0
