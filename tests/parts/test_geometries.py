import pickle

import numpy as np
import pytest
import scipy.sparse
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import approx_fprime
from scipy.special import j1

import odesys as od

NAMES = ("x", "y", "z")
GEOMETRIES = [
    geometry._bind(NAMES)
    for geometry in (
        od.Euclidean(),
        od.Euclidean([[2, 1, 0], [1, 2, 0], [0, 0, 0.5]]),
        od.Ball(1.5),
        od.Box([-1, 0, -np.inf], 1),
        od.Orthant(),
        od.Simplex(),
        od.Mirror("exp(u) + u^2"),
        od.Mirror("u*log(u) + (1 - u)*log(1 - u)"),
        od.Mirror("x^2 + x*y + y^2 + z^2 - z"),
        od.Mirror("-log(4 - x^2 - y^2 - z^2)"),
    )
]
duals = arrays(float, 3, elements=st.floats(-4, 4))


@pytest.mark.parametrize("geometry", GEOMETRIES, ids=repr)
@given(duals, duals)
def test_fenchel_young(geometry, w, other):
    """∇h*(w) is the point of the domain that maximizes ⟨w, u⟩ − h(u)."""
    z, u = geometry.mirror(w), geometry.mirror(other)
    np.testing.assert_allclose(geometry.project(z), z, atol=1e-14)
    assert geometry.gap(z, w) == pytest.approx(0, abs=1e-12)
    assert geometry.gap(u, w) >= -1e-12
    assert geometry.gap(u, w) == pytest.approx(
        geometry.value(u) + geometry.conjugate(w) - w @ u, abs=1e-11
    )
    assert geometry.dual_divergence(w, other) == pytest.approx(
        geometry.conjugate(w) - geometry.conjugate(other) - u @ (w - other), abs=1e-11
    )


@pytest.mark.parametrize("geometry", GEOMETRIES, ids=repr)
def test_derivatives_and_formulas(geometry):
    symbols = sp.symbols("a b c", real=True)
    w = np.array([0.3, -1.2, 1.7])
    z = geometry.mirror(w)
    np.testing.assert_allclose(z, approx_fprime(w, geometry.conjugate), atol=1e-6)
    np.testing.assert_allclose(geometry.gradient(z), approx_fprime(z, geometry.value), atol=1e-6)
    jacobian = scipy.sparse.csr_array(geometry.mirror_jacobian(w)).toarray()
    np.testing.assert_allclose(jacobian, approx_fprime(w, geometry.mirror), atol=1e-6)
    np.testing.assert_allclose(geometry.mirror(np.array([w, w]))[1], z)
    at_z, at_w = (dict(zip(symbols, point, strict=True)) for point in (z, w))
    assert float(geometry.symbolic(symbols).subs(at_z)) == pytest.approx(geometry.value(z))
    if formulas := geometry.symbolic_mirror(symbols):
        np.testing.assert_allclose([float(entry.subs(at_w)) for entry in formulas], z)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(geometry)).mirror(w), z)


@given(duals)
def test_projection_onto_the_simplex(x):
    nearest = od.Simplex().project(x)
    assert nearest.min() >= 0 and nearest.sum() == pytest.approx(1)
    assert ((np.eye(3) - nearest) @ (x - nearest)).max() <= 1e-12


def test_the_entropy_survives_underflow():
    w = np.array([0.0, -5000.0])
    assert od.Simplex().gap(np.array([0.5, 0.5]), w) == pytest.approx(2500 - np.log(2))


@pytest.mark.parametrize(
    ("h", "closed"),
    [("-log(u)", True), ("u*log(u)", True), ("exp(u)", True), ("exp(u) + u^2", False)],
)
def test_closed_forms_are_found_where_they_exist(h, closed):
    assert (od.Mirror(h).symbolic_mirror([sp.Symbol("w")]) is not None) == closed


def test_beyond_the_range_of_the_gradient_there_is_no_point():
    assert np.isnan(od.Mirror("-log(u)").mirror(np.array([1.0]))).all()
    assert np.isnan(od.Mirror("sqrt(1 + u^2)").mirror(np.array([2.0]))).all()


def test_h_is_matched_to_the_problem_by_name():
    problem = od.Problem("(x - 1)^2 + y^2", variables=["y", "x"])
    by_name = od.BregmanFlow(problem, od.Mirror("x^2 + 5*y^2"))
    by_place = od.BregmanFlow(problem, od.Mirror("a^2 + 5*b^2", ["b", "a"]))
    for flow in (by_name, by_place):
        np.testing.assert_allclose(flow.geometry.gradient(np.ones(2)), [10, 2])
    with pytest.raises(od.InputError, match="each of its variables"):
        od.BregmanFlow(problem, od.Mirror("x^2"))


def test_a_full_metric_with_thousands_of_entries():
    n = 66
    metric = np.eye(n) + 0.01
    problem = od.Problem(" + ".join(f"x{i}^2/2" for i in range(n)))
    flow = od.BregmanFlow(problem, od.Euclidean(metric))
    sol = od.simulate(flow, np.ones(n), (0, 0.5), [0.5], engine="scipy")
    root = 0.5 / np.sqrt(1 + 0.01 * n)  # the start is an eigenvector of the metric
    np.testing.assert_allclose(sol.x[0], j1(2 * root) / root, atol=1e-8)


def test_a_subclass_is_integrated_with_its_own_mirror_map(tight):
    class Heavy(od.Euclidean):
        def gradient(self, x):
            return 2 * x

        def mirror(self, w):
            return w / 2

    own, known = (
        od.simulate(od.BregmanFlow(tight, geometry), [1, 0], (0, 3), [3])
        for geometry in (Heavy(), od.Euclidean(2 * np.eye(2)))
    )
    np.testing.assert_allclose(own.x, known.x, atol=1e-8)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: od.Euclidean([[1, 2], [0, 1]]), "symmetric"),
        (lambda: od.Euclidean([[1, 2], [2, 1]]), "positive definite"),
        (lambda: od.Euclidean([1, 2]), "square"),
        (lambda: od.Euclidean(np.eye(3)).domain(2), "shape"),
        (lambda: od.Ball(0), "positive"),
        (lambda: od.Box(1, 0), "empty"),
        (lambda: od.Box([0, 0], [1, 1, 1]), "match"),
        (lambda: od.Box([0, 0], 1).domain(3), "needs one or 3"),
        (lambda: od.Mirror("-u^2").check(np.ones(1)), "strictly convex"),
        (lambda: od.Mirror("3"), "nothing"),
        (lambda: od.FixedBarrier(1, -1), "negative"),
    ],
)
def test_bad_parts(make, message):
    with pytest.raises(od.InputError, match=message):
        make()


def test_the_binary_entropy_has_a_closed_form_that_may_saturate():
    geometry = od.Mirror("u*log(u) + (1 - u)*log(1 - u)")
    w = np.array([[-800.0], [0.3], [50.0]])
    assert geometry.symbolic_mirror([sp.Symbol("w")]) is not None
    assert geometry.conjugate(w) == pytest.approx(np.logaddexp(0, w[:, 0]))


def test_newtons_method_stays_inside_the_domain():
    z = od.Mirror("u*log(u) + u^2").mirror(np.array([[-800.0], [-20.0]]))
    assert (z > 0).all()
    assert z[1, 0] == pytest.approx(np.exp(-21), rel=1e-6, abs=0)


def test_bounds_labelled_in_another_order_are_refused(tight):
    pd = pytest.importorskip("pandas")
    assert od.BregmanFlow(tight, od.Box(pd.Series({"x1": 1, "x2": 0}), 2)).geometry.lower[0] == 1
    with pytest.raises(od.InputError, match="order x1, x2"):
        od.BregmanFlow(tight, od.Box(pd.Series({"x2": 0, "x1": 1}), 2))
