"""The engine that runs `scipy.integrate.solve_ivp`."""

import time
import warnings
from typing import Any

import numpy as np
import scipy.integrate

from .._arrays import Array
from .._system import System
from ._engine import Request, StepFailure
from ._settings import Settings
from ._steps import NODES, ORDER, Steps, fit

_FOREVER = 1e150  # the clock decides when to stop, not the independent variable


class ScipyEngine:
    """Runs any of `solve_ivp`'s methods, and watches each step as it is taken."""

    name = "scipy"

    def __init__(self, system: System, settings: Settings) -> None:
        self._system, self._settings = system, settings
        self.evaluations = 0

    def run(self, request: Request) -> None:
        system, settings = self._system, self._settings
        length = request.targets[-1] - request.state[0] if system.uniform else _FOREVER
        length = min(length, _FOREVER)
        first = system.first_step(request.state)
        watch = _Watch(request)
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "lsoda:")  # it is reported as a failure
                outcome = scipy.integrate.solve_ivp(
                    self._field,
                    (0.0, length),
                    request.state,
                    method=_watched(settings.method, watch),
                    t_eval=[],
                    rtol=settings.rtol,
                    atol=settings.atol,
                    first_step=first and min(first, length),
                    max_step=settings.max_step,
                )
        except BaseException:
            if watch.flush():
                return
            raise
        if not watch.flush():
            raise StepFailure(f"{settings.method_name} gave up ({outcome.message.rstrip('.')})")

    def _field(self, _: float, y: Array) -> Array:
        self.evaluations += 1
        return self._system.field(y)


def _watched(method: Any, watch: "_Watch") -> type:
    """Extend a method so that `watch` sees its steps; `solve_ivp` has no callback."""
    base: Any = getattr(scipy.integrate, method) if isinstance(method, str) else method

    class Watched(base):
        def step(self) -> Any:
            message = super().step()
            if self.status != "failed" and watch.see(self):
                self.status = "finished"
            return message

    return Watched


class _Watch:
    """Gathers a solver's steps into batches."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._target = 0
        self._stopped = False
        self._begin(request.state)

    def _begin(self, state: Array) -> None:
        self._first = state
        self._steps: list[tuple[Array, Array | None]] = []
        self._all = self._request.wants_all()
        self._size = 4 if self._request.short else max(1, min(256, 100_000 // state.size))
        self._due = time.monotonic() + 0.05

    def see(self, solver: Any) -> bool:
        """Take note of a step, and tell whether to stop."""
        targets, state = self._request.targets, solver.y.copy()
        if solver.status == "finished" and solver.t < _FOREVER:
            state[0] = targets[-1]
        if not np.isfinite(state).all():
            raise StepFailure("the method returned NaN")
        values = None
        if self._all or state[0] >= targets[self._target]:
            values = solver.dense_output()(solver.t_old + NODES * (solver.t - solver.t_old)).T
            if not np.isfinite(values).all():
                raise StepFailure("the method's dense output is NaN")
            self._target = targets.searchsorted(state[0], "right")
        self._steps.append((state, values))
        full = len(self._steps) >= self._size or time.monotonic() > self._due
        return self.flush() if full or self._target == len(targets) else False

    def flush(self) -> bool:
        """Report the steps in hand, and tell whether the stretch is over."""
        if self._steps:
            taken, self._steps = self._steps, []
            states = np.array([self._first, *(state for state, _ in taken)])
            dense = np.flatnonzero([values is not None for _, values in taken])
            values = np.reshape([taken[i][1] for i in dense], (len(dense), ORDER, states.shape[1]))
            self._stopped = self._request.report(Steps(states, dense, fit(values)))
            self._begin(states[-1])
        return self._stopped
