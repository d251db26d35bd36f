import math

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import discretize as dz
import odesys as od


def fun(x, k):
    return x[0] ** 2 / 2 + k * (x[1] - 1) ** 2 / 2


def jac(x, k):
    return np.array([x[0], k * (x[1] - 1)])


def solve(method, **arguments):
    defaults = {"fun": fun, "constraints": {"type": "ineq", "fun": lambda x: x[0] - x[1]}}
    arguments = defaults | arguments
    return scipy.optimize.minimize(x0=[-0.5, 1], args=(3,), method=method, **arguments)


def test_result(tight, paper):
    result = dz.minimize(tight)
    assert isinstance(result, scipy.optimize.OptimizeResult)
    assert (result.success, result.status, result.certificate) == (True, 0, None)
    np.testing.assert_allclose([*result.x, *result.multipliers, result.fun], [0.75] * 3 + [0.375])
    assert max(result.residuals.values()) <= 1e-8
    assert 0 < result.nit <= min(result.nfev, result.njev)
    np.testing.assert_allclose(dz.minimize(paper, {"x1": 4, "x2": 9}).x, [0, 1], atol=1e-12)


@pytest.mark.parametrize("method", ["agm1", "Agm2", "gm", dz.AGM2(), dz.AGM1(growth=4)], ids=str)
@pytest.mark.parametrize(
    ("geometry", "x"),
    [(None, [0.75, 0.75]), (od.Simplex(), [0.5, 0.5]), (od.Box(0, 0.6), [0.6, 0.6])],
)
def test_every_method_meets_a_loose_tolerance(tight, method, geometry, x):
    result = dz.minimize(tight, [-1, 2], method=method, geometry=geometry, tol=1e-2)
    assert result.success, result.message
    assert abs(result.fun - tight.objective(np.array(x))) <= 2e-2
    np.testing.assert_allclose(result.x, x, atol=3e-2)


@pytest.mark.parametrize("method", ["AGM2", "GM"])
def test_first_order_methods_say_what_they_reached(tight, method):
    result = dz.minimize(tight, [-10, 10], method=method, maxiter=1000)
    assert (result.success, result.status, result.nit) == (False, 1, 1000)
    assert "gap" in result.message and result.njev >= 1000
    np.testing.assert_allclose([*result.x, *result.multipliers], 0.75, atol=3e-2)


@pytest.mark.parametrize("method", ["AGM2", "GM"])
def test_first_order_methods_diagnose_too(method):
    empty = od.Problem("x^2 + y^2", ["x + y <= 0", "x >= 1", "y >= 1"])
    assert dz.minimize(empty, method=method, maxiter=50).status == 2
    assert dz.minimize(od.Problem("x + y^2"), method=method, maxiter=50).status == 3
    result = dz.minimize(od.Problem("x - log(x)", ["x >= 0"]), [-3], method=method, tol=1e-2)
    assert result.success and result.x == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("method", ["AGM1", "AGM2"])
@pytest.mark.parametrize("maxiter", [0, 2])
def test_a_short_run_is_a_limit_and_nothing_else(tight, method, maxiter):
    result = dz.minimize(tight, [-9, 9], method=method, maxiter=maxiter)
    assert (result.success, result.status, result.nit) == (False, 1, maxiter)


@pytest.mark.parametrize("method", [dz.minimize, dz.AGM1()], ids=["minimize", "AGM1"])
@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"jac": jac},
        {"jac": "3-point", "bounds": [(None, 4), (0, None)]},
        {"jac": True, "fun": lambda x, k: (fun(x, k), jac(x, k))},
        {"jac": jac, "hess": lambda x, k: np.diag([1, k]), "tol": 1e-10},
        {"jac": jac, "hessp": lambda x, p, k: [1, k] * p},
        {"jac": jac, "hess": scipy.optimize.BFGS()},
        {"constraints": [LinearConstraint([1, -1], 0, 0)], "bounds": Bounds(0, 1)},
        {"constraints": NonlinearConstraint(lambda x: np.exp(x[1] - x[0]), -np.inf, 1)},
        {"constraints": {"type": "eq", "fun": lambda x, c: x[0] - c * x[1], "args": (1,)}},
    ],
)
def test_as_a_method_of_scipy(method, arguments):
    result = solve(method, **arguments)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, 0.75, atol=1e-7)


@pytest.mark.parametrize("scheme", [dz.AGM2(), dz.GM()], ids=str)
def test_schemes_as_methods_of_scipy(scheme):
    direct = solve(scheme, jac=jac, tol=1e-2)
    by_option = solve(dz.minimize, jac=jac, tol=1e-2, options={"method": scheme.label})
    assert direct.success and direct.x.tolist() == by_option.x.tolist()
    np.testing.assert_allclose(direct.x, 0.75, atol=3e-2)
    assert solve(scheme, options={"maxiter": 7}).nit == 7


@pytest.mark.parametrize("method", [dz.minimize, dz.AGM2()], ids=["minimize", "AGM2"])
def test_callbacks(method):
    points, values = [], []

    def stop_at_the_third(intermediate_result):
        values.append(intermediate_result.fun)
        if len(values) == 3:
            raise StopIteration

    assert solve(method, callback=points.append, tol=1e-2).nit == len(points)
    assert points[0].shape == (2,)
    result = solve(method, callback=stop_at_the_third)
    assert (result.success, result.status, result.nit) == (False, 99, 3)


def test_a_function_that_refuses_points_outside_its_bounds():
    def root(x):
        if x[0] < 0:
            raise RuntimeError("negative")
        return math.pow(x[0], 2.5) + x[0] + (x[1] - 1) ** 2

    result = scipy.optimize.minimize(root, [-1, 0], bounds=[(0, 9), (0, 9)], method=dz.minimize)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, [0, 1], atol=1e-6)


def test_scipy_options_and_crossed_bounds(capsys):
    with pytest.warns(scipy.optimize.OptimizeWarning, match="ftol"):
        solve(dz.minimize, options={"ftol": 1, "disp": True})
    assert capsys.readouterr().out.startswith("Solved")
    assert solve(dz.minimize, bounds=[(1, 0), (0, 1)]).status == 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "BFGS"}, "method"),
        ({"tol": 0}, "tol"),
        ({"maxiter": 1.5}, "maxiter"),
        ({"callback": 3}, "callback"),
        ({"geometry": "simplex"}, "geometry"),
        ({"x0": [1, 2, 3]}, "x0"),
        ({"x0": [1, np.nan]}, "NaN"),
        ({"bounds": [(0, 1)]}, "bounds"),
    ],
)
def test_bad_options(tight, options, cause):
    with pytest.raises(od.InputError, match=cause):
        dz.minimize(tight, **options)


def test_text_is_not_a_problem():
    with pytest.raises(od.InputError, match="Problem"):
        dz.minimize("x^2", [1])
