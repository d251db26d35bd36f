"""The algorithms as printed, and the figures that show where they fail."""

from dataclasses import dataclass

import numpy as np
import pytest

import discretize as dz
import odesys as od
from discretize import printed


def disc(radius, count):
    rng = np.random.default_rng(0)
    angle, length = rng.uniform(0, 2 * np.pi, count), radius * rng.uniform(size=count) ** 0.5
    return length[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def leavers(scheme, problem, steps):
    flow, count = od.BregmanFlow(problem, od.Ball(3)), 0
    for x0 in disc(3, 200):
        try:
            dz.run(scheme, flow, x0, steps=steps)
        except od.SchemeError as error:
            assert f"At step {len(error.partial.t)} " in str(error) and "barrier" in str(error)
            count += 1
    return count


@dataclass(frozen=True)
class Convex(printed.AGM2):
    """As printed, but with δτ = a/A_{k+1}."""

    def _step(self, oracle, s, a, A):
        y = s.y + a / A * (s.z - s.y)
        x = s._replace(y=y, z=y)  # the printed combination of these is y
        return super()._step(oracle, x, a, A)


@pytest.mark.parametrize("x0", [(1, 0), (2, 2), (-0.5, 1)])
def test_agm2s_distance_after_1000_steps(paper, x0):
    flow = od.BregmanFlow(paper, od.Ball(3))
    run = dz.run(printed.AGM2(C=0.1, eta=0.25), flow, x0, steps=1000)
    assert run.distance[-1] == pytest.approx(2.8857e-3, abs=5e-8)
    assert run.weight[[0, 1, 2, 1000]] == pytest.approx([0.1, 0.1, 0.4, 1e5])


def test_agm2_leaves_the_barrier_because_it_extrapolates(paper):
    assert 30 <= leavers(printed.AGM2(), paper, 12) <= 65
    assert leavers(Convex(), paper, 12) == 0


@pytest.mark.parametrize("scheme", [printed.AGM2(), Convex()], ids=["printed", "convex"])
def test_quadratic_weights_always_leave_an_active_barrier(tight, scheme):
    assert leavers(scheme, tight, 1000) == 200


def test_gm_stops_short(paper):
    flow = od.BregmanFlow(paper, od.Ball(1))
    distances = [dz.run(printed.GM(), flow, x0, steps=20).distance[-1] for x0 in disc(1, 100)]
    assert np.median(distances) == pytest.approx(1.0, abs=0.1)
    run = dz.run(printed.GM(), flow, [0, 0], steps=2000)
    assert run.weight == pytest.approx(np.cumsum(1 / (run.t + 1) ** 2))
    assert np.linalg.norm(run.x[-1] - run.x[20]) < 0.05 and run.distance[-1] > 0.5


def test_gm_is_the_papers_recursion_on_the_simplex(paper):
    x = z = np.array([0.7, 0.3])
    for k in range(10):
        A, a = sum(1 / (i + 1) ** 2 for i in range(k + 1)), 1 / (k + 2) ** 2
        x = a / A * z + (1 - a / A) * x
        gradient = x * [1, 3] - [0, 3] + np.array([-1, 1]) / (A * (1 / A + x[0] - x[1] + 1))
        z = z * np.exp(-a * gradient) / (z @ np.exp(-a * gradient))
    run = dz.run(printed.GM(), od.BregmanFlow(paper, od.Simplex()), [0.7, 0.3], steps=10)
    assert run.x[-1] == pytest.approx(x) and run.z[-1] == pytest.approx(z)


def test_agm1_solves_the_papers_equations_where_a_projection_acts(tight):
    flow = od.BregmanFlow(tight, od.Ball(0.8))
    run = dz.run(printed.AGM1(), flow, [0.5, 0], steps=30)
    A, a, x = run.weight[:-1, None], np.diff(run.weight)[:, None], run.x[1:]
    gradient = x * [1, 3] - [0, 3] + np.array([-1, 1]) / (1 - A * np.diff(x))
    assert x == pytest.approx((a / A * run.z[1:] + run.x[:-1]) / (1 + a / A))
    assert run.z[1:] == pytest.approx(flow.geometry.project(run.z[:-1] - a * gradient))
    assert np.linalg.norm(run.z[-1]) == pytest.approx(0.8) and run.distance[-1] < 1e-2


def test_bad_constants_and_a_zero_weight_are_refused(paper):
    with pytest.raises(od.InputError, match="C must be positive"):
        printed.AGM2(C=0)
    with pytest.raises(od.InputError, match="divides by A_0"):
        dz.run(printed.GM(), od.BregmanFlow(paper), [0, 0], (0, 1), 0.1)
