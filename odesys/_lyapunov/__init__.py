"""Whether an energy falls along a flow: a proof, a counterexample, or neither."""

from ._check import check_lyapunov
from ._verdict import Counterexample, LyapunovCheck

__all__ = ["Counterexample", "LyapunovCheck", "check_lyapunov"]
