"""Simulations against references that owe nothing to the log-margin form."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import LinearConstraint
from scipy.sparse import csr_array
from scipy.special import j1, jv

import odesys as od

CASES = json.loads((Path(__file__).parents[1] / "data" / "trajectories.json").read_text())
P, Q, G = np.diag([1.0, 3.0]), np.array([0.0, -3.0]), np.array([[-1.0, 1.0]])


def meets(case, problem, **options):
    geometry = od.Simplex() if case["geometry"] == "simplex" else od.Euclidean()
    flow, t = od.BregmanFlow(problem, geometry), case["t"]
    sol = od.simulate(flow, case["x0"], (t[0], t[-1]), t, rtol=1e-11, atol=1e-11, **options)
    np.testing.assert_allclose(sol.x, case["x"], rtol=0, atol=1e-7)
    np.testing.assert_allclose(sol.z, case["z"], rtol=0, atol=1e-6)
    return sol


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_trajectories(case, engine):
    problem = od.Problem(case["minimize"], case["subject_to"], variables=case["variables"])
    assert meets(case, problem, engine=engine).engine == engine


@pytest.mark.parametrize("matrix", [np.array, csr_array])
def test_matrices_meet_the_farthest_start(matrix, engine):
    meets(CASES[-1], od.Problem.from_qp(matrix(P), Q, matrix(G), [0]), engine=engine)


def test_callables_meet_the_farthest_start():
    problem = od.Problem.from_callables(
        lambda x: x @ P @ x / 2 + Q @ x, lambda x: P @ x + Q, [LinearConstraint(G, ub=0)]
    )
    meets(CASES[-1], problem)


@pytest.mark.parametrize(
    ("method", "engine"),
    [(name, "scipy") for name in ("RK45", "RK23", "Radau", "BDF", "LSODA")]
    + [("RK45", "numba"), ("RK23", "numba")],
)
def test_every_method_bounces_off_the_wall(tight, method, engine):
    case = CASES[3]
    options = {"method": method, "engine": engine, "rtol": 1e-7}
    sol = od.simulate(od.BregmanFlow(tight), case["x0"], (1, 5), **options)
    np.testing.assert_allclose(sol(case["t"][:3]), case["x"][:3], atol=1e-4)


@pytest.mark.parametrize(
    "schedule", [od.Polynomial(1), od.Polynomial(0.5, scale=3), od.Schedule("log(t^2 + t^3)")]
)
def test_bessel_solution_from_zero(schedule, engine):
    flow = od.BregmanFlow(od.Problem("3*x^2/2"), schedule=schedule)
    sol = od.simulate(flow, [2.0], (0, 6), engine=engine)
    root = np.sqrt(3 * sol.weight[1:])
    assert sol.t[0] == 0 and sol.x[0, 0] == 2 and sol.z[0, 0] == 2
    np.testing.assert_allclose(sol.x[1:, 0], 2 * j1(2 * root) / root, atol=1e-8)


@pytest.mark.parametrize("method", ["Radau", "BDF", "LSODA"])
@pytest.mark.parametrize("start", [0, 1e-7])
def test_implicit_methods_are_not_misled_by_the_singular_start(method, start):
    flow = od.BregmanFlow(od.Problem("x^2/2"))
    sol = od.simulate(flow, [1.0], (start, 2), [2], method=method, rtol=1e-7, max_steps=5000)
    assert sol.x[0, 0] == pytest.approx(j1(4) / 2, abs=1e-5)


def test_velocity_of_the_bessel_solution():
    t = np.linspace(0, 5, 21)
    sol = od.simulate(od.BregmanFlow(od.Problem("x^2/2")), [1.0], (0, 5), t)
    np.testing.assert_allclose(sol.velocity[1:, 0], -2 * jv(2, 2 * t[1:]) / t[1:], atol=1e-8)
    assert sol.velocity[0, 0] == 0
    linear = od.BregmanFlow(od.Problem("x^2/2"), schedule=od.Polynomial(0.5))
    assert od.simulate(linear, [1.0], (0, 1)).velocity[0, 0] == pytest.approx(-0.5)


def test_more_friction_from_zero(engine):
    """With e^α = 4/t and A = t²/16 the flow is X'' + 5X'/t + X = 0."""
    schedule = od.Schedule("2*log(t/4)", alpha="log(4/t)")
    t = np.linspace(0.1, 12, 30)
    flow = od.BregmanFlow(od.Problem("x^2/2"), schedule=schedule)
    sol = od.simulate(flow, [1.0], (0, 12), t, engine=engine)
    np.testing.assert_allclose(sol.x[:, 0], 8 * jv(2, t) / t**2, atol=1e-8)


@pytest.mark.parametrize(
    ("schedule", "time"),
    [
        (od.Polynomial(2), lambda weight: weight**0.25),
        (od.Exponential(0.5), np.log),
        (od.Schedule("t^2"), lambda weight: np.sqrt(np.log(weight))),
        (od.Schedule("log(1 + t)"), lambda weight: weight - 1),
    ],
)
def test_schedules_run_along_one_curve(tight, schedule, time, engine):
    weights = np.linspace(2, 40, 12)
    solutions = [
        od.simulate(od.BregmanFlow(tight, schedule=s), [4, -4], t[[0, -1]], t, engine=engine)
        for s, t in [(od.Polynomial(1), np.sqrt(weights)), (schedule, time(weights))]
    ]
    np.testing.assert_allclose(solutions[1].weight, weights)
    np.testing.assert_allclose(solutions[1].x, solutions[0].x, atol=1e-7)


GEOMETRIES = [
    od.Euclidean([[2, 0.5], [0.5, 1]]),
    od.Ball(0.9),
    od.Box([0.1, -1], 0.7),
    od.Orthant(),
    od.Simplex(),
    od.Mirror("-log(u)"),
    od.Mirror("x1^2 + x2^2 + (x1 - x2)^4"),
]


@pytest.mark.parametrize("geometry", GEOMETRIES, ids=repr)
@pytest.mark.parametrize("barrier", [od.MovingBarrier(), od.FixedBarrier(3, 0.25)], ids=repr)
def test_log_margin_form_solves_the_plain_equations(tight, geometry, barrier):
    flow = od.BregmanFlow(tight, geometry, od.Polynomial(1), barrier)
    x0, v0, t = np.array([0.6, 0.4]), np.array([-0.1, 0.1]), np.linspace(1, 3, 5)
    start = flow.initial_state(1, x0, v0)
    plain = solve_ivp(flow.vector_field, (1, 3), start, "DOP853", t, rtol=1e-10, atol=1e-12)
    sol = od.simulate(flow, x0, (1, 3), t, v0, engine="scipy")
    np.testing.assert_allclose(sol.x, plain.y[:2].T, atol=1e-7)
    np.testing.assert_allclose(
        sol.z, geometry._bind(tight.variables).mirror(plain.y[2:].T), atol=1e-6
    )
    np.testing.assert_allclose(sol.velocity[0], v0, atol=1e-12)
    assert np.diff(sol.energy).max() < 0


@given(st.floats(-20, 20), st.floats(-20, 20))
def test_energy_falls_and_the_wall_holds(tight, x1, x2):
    start = 1.0 if x2 - x1 < 0.5 else 0.0
    sol = od.simulate(od.BregmanFlow(tight), [x1, x2], (start, 12), engine="numba")
    assert (sol.energy - np.minimum.accumulate(sol.energy)).max() <= 1e-6 * abs(sol.energy[0])
    assert (sol.weight * (sol.x[:, 1] - sol.x[:, 0]) < 1).all()
    assert (np.diff(sol.t) > 0).all()
    assert (sol.objective - 3 / 8 <= sol.gap_bound).all()


def test_a_bounce_goes_far_below_rounding(tight, engine):
    sol = od.simulate(od.BregmanFlow(tight), [10, -10], (1, 8), engine=engine)
    assert -106 < sol.log_margin.min() < -95
    assert (sol.constraints[:, 0] < sol.slack).all()


def test_a_bounce_below_underflow(tight, engine):
    sol = od.simulate(od.BregmanFlow(tight), [100, -100], (1, 4), engine=engine)
    assert sol.log_margin.min() < -5000
    assert np.diff(sol.energy).max() < 1e-8 * sol.energy[0]


def test_the_start_at_zero_is_the_limit_of_later_starts(tight):
    flow = od.BregmanFlow(tight)
    early = od.simulate(flow, [-3, 5], (1e-5, 3), [3])
    np.testing.assert_allclose(od.simulate(flow, [-3, 5], (0, 3), [3]).x, early.x, atol=1e-7)


@pytest.mark.parametrize("scale", ["1e-3", "1e7"])
def test_scaled_constraints_raise_no_false_alarm(scale):
    problem = od.Problem("x1^2/2 + 3*(x2 - 1)^2/2", [f"{scale}*(x2 - x1) <= 0"])
    sol = od.simulate(od.BregmanFlow(problem), [4, -4], (1, 5))
    assert sol.stats["drift"] < 1e-5
    assert np.diff(sol.energy).max() < 1e-7 * sol.energy[0]


def test_multipliers_of_an_equality():
    problem = od.Problem("x^2 + y^2", ["x + y == 1"])
    sol = od.simulate(od.BregmanFlow(problem), [3, 0], (0, 15), engine="numba")
    assert sol.multipliers[-1] @ [1, -1] == pytest.approx(-1, abs=0.05)
    assert abs(sol.x[-1].sum() - 1) < 1 / 225


def test_the_papers_energy_rises_under_the_moving_barrier(paper):
    sol = od.simulate(od.BregmanFlow(paper), [-0.5, 1], (1, 10))
    rise = (sol.paper_energy - np.minimum.accumulate(sol.paper_energy)).max()
    assert sol.paper_energy[0] == pytest.approx(1.76, abs=0.01)
    assert rise == pytest.approx(0.04, abs=0.01)
    assert np.diff(sol.energy).max() < 0


def test_the_central_path_at_weight_zero(tight):
    """There it minimizes f + Σ gᵢ, if anything does."""
    sol = od.simulate(od.BregmanFlow(tight), [2, 2], (0, 2), [0, 2])
    np.testing.assert_allclose(sol.central_path[0], [1, 2 / 3], atol=1e-6)

    sol = od.simulate(od.BregmanFlow(od.Problem("3*x", ["x >= 0"])), [2], (0, 2), [0, 2])
    np.testing.assert_allclose(sol.central_path[:, 0], [-np.inf, (1 / 3 - 1) / 4])
    assert sol.paper_energy[0] == np.inf and np.isfinite(sol.paper_energy[1])


def test_a_fixed_barrier_leads_to_its_own_minimizer():
    flow = od.BregmanFlow(od.Problem("x^2/2", ["x >= 1"]), barrier=od.FixedBarrier(2, 0.5))
    sol = od.simulate(flow, [3], (0, 60))
    # x − 1/(2(x − 1/2)) = 0
    np.testing.assert_allclose(sol.central_path, 1.0)
    assert sol.x[-1, 0] == pytest.approx(1, abs=0.02)
    assert (sol.objective - 0.5 <= sol.gap_bound + 1e-12).all()


def test_the_error_estimate_is_near_the_error(tight):
    case = CASES[2]
    sol = od.simulate(od.BregmanFlow(tight), case["x0"], (1, 20), case["t"], rtol=1e-6)
    error = np.linalg.norm(sol.x - case["x"], axis=1).max()
    assert sol.estimate_error() == pytest.approx(error, rel=0.2)
