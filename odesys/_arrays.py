"""Numbers and arrays as users pass them, turned into checked floats."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError

Array = NDArray[np.float64]


def as_array(value: Any, name: str, *, infinite: bool = False) -> Array:
    """Copy `value` to a float array, refusing NaN and, unless `infinite`, infinities."""
    try:
        if np.ma.is_masked(value):
            raise ValueError("it has masked entries")
        raw = np.asarray(value)
        if raw.dtype.kind in "cmM" or value is None:
            raise TypeError(f"it is {'None' if value is None else raw.dtype}")
        array = np.array(raw, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold real numbers in a regular shape: {error}.") from None
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        place = "".join(f"[{i}]" for i in np.argwhere(bad)[0])
        kind = "NaN" if np.isnan(array[bad][0]) else "infinite"
        raise InputError(f"{name}{place} is {kind}; give a {'' if infinite else 'finite '}number.")
    return array


def as_vector(value: Any, name: str, size: int | None = None, *, infinite: bool = False) -> Array:
    """Convert a number, a sequence, a row or a column to shape (size,)."""
    array = as_array(value, name, infinite=infinite)
    if sum(length != 1 for length in array.shape) > 1:
        raise InputError(f"{name} must be a vector, but has shape {array.shape}.")
    if size is not None and array.size != size:
        raise InputError(f"{name} must have {size} entries, but has {array.size}.")
    return array.reshape(-1)


def as_point(value: Any, name: str, variables: Sequence[str]) -> Array:
    """Convert a point given in the order of `variables`, or by their names, to shape (n,)."""
    # A pandas Series labelled with the variables is read by label, never by position.
    labelled = hasattr(value, "iloc") and not set(map(str, value.index)).isdisjoint(variables)
    if labelled or isinstance(value, Mapping):
        keys = value.index if labelled else value
        entries = {str(key): value.loc[key] if labelled else value[key] for key in keys}
        if set(entries) != set(variables):
            given, wanted = listing(list(entries)), listing(variables)
            raise InputError(f"{name} names {given}, but the variables are {wanted}.")
        value = [entries[variable] for variable in variables]
    point = as_vector(value, name)
    if point.size != len(variables):
        raise InputError(
            f"{name} has {point.size} entries, but needs {len(variables)}: "
            f"one for each of {listing(variables)}, in that order."
        )
    return point


def as_number(value: Any, name: str, *, positive: bool = False, infinite: bool = False) -> float:
    """Convert one real number."""
    array = as_array(value, name, infinite=infinite)
    if array.size != 1:
        raise InputError(f"{name} must be one number, but has shape {array.shape}.")
    number = float(array.item())
    if positive and number <= 0:
        raise InputError(f"{name} must be positive, but is {number:g}.")
    return number


def as_count(value: Any, name: str, minimum: int = 1) -> int:
    """Convert a whole number, which may be written as 1e4."""
    number = value if isinstance(value, numbers.Integral) else as_number(value, name)
    if isinstance(value, bool) or number != int(number) or int(number) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(number)


def as_span(value: Any) -> tuple[float, float]:
    """Convert ``t_span`` to an increasing pair."""
    times = as_vector(value, "t_span")
    if times.size != 2 or times[0] >= times[1]:
        raise InputError("t_span must be a pair (start, end) with start < end, such as (0, 30).")
    return float(times[0]), float(times[1])


def listing(names: Sequence[str], most: int = 12) -> str:
    """Join names for a message, eliding the middle of a long list."""
    if len(names) > most:
        names = [*names[: most - 2], "...", names[-1]]
    return ", ".join(names)
