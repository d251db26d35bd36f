"""The classes that a file may name. It can make us build these and nothing else."""

import inspect
from functools import cache
from itertools import takewhile
from typing import Any

from .._barriers import FixedBarrier, MovingBarrier
from .._bregman import BregmanFlow
from .._geometries import Ball, Box, Euclidean, Mirror, Orthant, Simplex
from .._problems import Problem
from .._schedules import Exponential, Polynomial, Schedule
from .._value import Value

_CORE = (
    *(Problem, BregmanFlow, MovingBarrier, FixedBarrier, Schedule, Polynomial, Exponential),
    *(Euclidean, Ball, Box, Simplex, Orthant, Mirror),
)


def public_name(kind: Any) -> str:
    """Name a class or function as users import it, such as ``odesys.flows.Nesterov``."""
    first, *rest = str(kind.__module__).split(".")
    return ".".join([first, *takewhile(lambda part: part[:1] != "_", rest), kind.__qualname__])


def find(name: str) -> Any:
    """Give the built-in class of a public name, or None."""
    return _core().get(name) or _flows().get(name)


@cache
def _core() -> dict[str, type]:
    return {public_name(kind): kind for kind in _CORE}


@cache
def _flows() -> dict[str, type]:
    from .. import _own_flows, flows  # only if needed, as they bring the derivation with them

    kinds = [getattr(module, name) for module in (_own_flows, flows) for name in module.__all__]
    return {
        public_name(kind): kind
        for kind in kinds
        if inspect.isclass(kind) and issubclass(kind, Value)
    }
