"""Which engine runs."""

from .._system import System
from ._budget import Budget
from ._engine import Engine
from ._scipy_engine import ScipyEngine
from ._settings import Settings


def choose_engine(name: str, system: System, settings: Settings) -> Engine:
    return ScipyEngine(system, settings)


def repays_compiling(system: System, settings: Settings, budget: Budget) -> bool:
    return False
