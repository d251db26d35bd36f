"""Everything that needs numba. Import its modules only after `require` or `is_installed`."""

from functools import cache
from importlib.util import find_spec

from .._errors import InputError
from .._geometries import Ball, Box, Euclidean, Geometry, Orthant, Simplex
from .._problems import Problem


@cache
def is_installed() -> bool:
    """Tell whether numba is there, without importing it."""
    return find_spec("numba") is not None


def require() -> None:
    """Raise unless numba is there."""
    if not is_installed():
        raise InputError(
            'engine="numba" needs numba: install the extra "fast", or use engine="auto".'
        )


def supports_model(problem: Problem, geometry: Geometry) -> bool:
    """Tell whether there are kernels for both: formulas or matrices, in a built-in geometry."""
    built_in = type(geometry) in (Euclidean, Ball, Box, Simplex, Orthant)
    return built_in and (problem._formulas is not None or problem._matrices is not None)
