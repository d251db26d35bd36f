"""Which engine runs."""

from .. import _compiled
from .._compiled._cache import source_path
from .._errors import InputError
from .._system import System
from ._budget import Budget
from ._engine import Engine
from ._scipy_engine import ScipyEngine
from ._settings import EXPLICIT_METHODS, Settings

_TRIAL_SECONDS = 0.05  # on scipy, before "auto" trusts its forecast
# What has been compiled in this process costs nothing the next time.
_ready: set[str | None] = set()


def choose_engine(name: str, system: System, settings: Settings) -> Engine:
    """Build an engine. "auto" begins on scipy unless the compiled code is at hand."""
    obstacle = _obstacle(system, settings)
    if name == "scipy" or (name == "auto" and (obstacle or _source(system) not in _ready)):
        return ScipyEngine(system, settings)
    _compiled.require()
    if obstacle:
        raise InputError(f'The compiled engine {obstacle}; use engine="scipy" or "auto".')
    from .._compiled._engine import NumbaEngine

    engine = NumbaEngine(system, settings)
    _ready.add(_source(system))
    return engine


def repays_compiling(system: System, settings: Settings, budget: Budget) -> bool:
    """Tell whether the rest of a run on scipy would take longer than compiling it."""
    if budget.seconds < _TRIAL_SECONDS or budget.steps < 50 or _obstacle(system, settings):
        return False
    done = budget.fraction()
    return (
        budget.seconds * (1 - done) > done * _compile_seconds(system) and _compiled.is_installed()
    )


def _compile_seconds(system: System) -> float:
    """Guess generously: loading numba, then a cost that grows with the source."""
    source = _source(system)
    loading = 0.1 if _ready else 1.0
    if source is not None and source_path(source).exists():
        return loading
    return 3 * loading + (2.0 if source is None else len(source) / 2000)


def _source(system: System) -> str | None:
    return None if system.program is None else system.program.source()


def _obstacle(system: System, settings: Settings) -> str:
    if settings.method not in EXPLICIT_METHODS:
        return f"has the methods {', '.join(EXPLICIT_METHODS)}, but not {settings.method_name}"
    if not system.is_compilable():
        return "needs formulas or matrices, not callables, and a mirror map in closed form"
    return ""
