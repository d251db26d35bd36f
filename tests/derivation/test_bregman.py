import numpy as np
import pytest
import sympy as sp
from matplotlib.mathtext import MathTextParser
from sympy.calculus.euler import euler_equations

import odesys as od

F = "x1^2/2 + 3*(x2 - 1)^2/2"
SLOW = {"schedule": od.Schedule("2*log(t)", alpha="log(3/t + 1)")}
FIXED = {"barrier": od.FixedBarrier(2, 0.5)}
CASES = {
    "euclidean": {},
    "metric": {"geometry": od.Euclidean([[2, np.pi / 7], [np.pi / 7, 1]])},
    "ball": {"geometry": od.Ball(0.8)},
    "box": {"geometry": od.Box(0, [1, 0.45])},
    "orthant": {"geometry": od.Orthant(), "schedule": od.Exponential(0.25)},
    "simplex": {"geometry": od.Simplex(), "schedule": od.Polynomial(0.75, scale=2)},
    "own h": {"geometry": od.Mirror("cosh(u)")},
    "own h without an inverse": {"geometry": od.Mirror("x1^4 + x1^2 + x2^2 + exp(x1 + x2)")},
    "fixed": FIXED,
    "slow schedule": SLOW,
    "slow, fixed, simplex": {"geometry": od.Simplex(), **SLOW, **FIXED},
}
X0 = [0.7, 0.3]


@pytest.fixture(scope="module", params=CASES)
def case(request, tight):
    flow = od.BregmanFlow(tight, **CASES[request.param])
    return flow, flow.derive(), od.simulate(flow, X0, (1, 3), rtol=1e-12, engine="scipy")


def at(expr, time, t, jets):
    """Evaluate with (value, rate, ...) for each function."""
    values = {q.diff(time, k): sp.Float(v) for q, jet in jets.items() for k, v in enumerate(jet)}
    return float(expr.doit().xreplace({**values, time: sp.Float(t)}))


def differences(sol, name, t, h=1e-3):
    rows = sol.resample(t + h * np.arange(-2, 3))[name]
    first, second = np.array([1, -8, 0, 8, -1]) / 12, np.array([-1, 16, -30, 16, -1]) / 12
    return np.transpose([rows[2], first @ rows / h, second @ rows / h**2])


def test_sympy_finds_the_same_euler_lagrange_equations(case):
    _, d, _ = case
    theirs = euler_equations(d.lagrangian, d.coordinates, d.time)
    assert d.lagrangian.free_symbols == {d.time}
    rng = np.random.default_rng(0)
    for ours, other in zip(d.euler_lagrange, theirs, strict=True):
        ratios = []
        for _ in range(3):
            jets = {q: rng.uniform(0.1, 0.3, 3) for q in d.coordinates}
            ratios.append(at((other.lhs - other.rhs) / (ours.lhs - ours.rhs), d.time, 1.3, jets))
        assert ratios[0] != 0
        assert ratios == pytest.approx([ratios[0]] * 3, rel=1e-10)


def test_a_simulated_curve_solves_the_first_order_system(case):
    _, d, sol = case
    for t in (1.1, 1.9, 2.7):
        jets = {}
        for name, functions in {"x": d.coordinates[:2], **d.auxiliary}.items():
            jets |= dict(zip(functions, differences(sol, name, t), strict=True))
        misses = np.array([at(eq.lhs - eq.rhs, d.time, t, jets) for eq in d.first_order])
        if isinstance(sol.flow.geometry, od.Simplex):  # W is recorded up to a common shift
            misses[2:4] -= misses[2]
        assert np.abs(misses).max() < 1e-6


def test_a_simulated_curve_solves_the_euler_lagrange_equations(case):
    _, d, sol = case
    t = 1.005  # before any projection acts
    jets = dict(zip(d.coordinates, differences(sol, "x", t), strict=False))
    if len(d.coordinates) == 3:
        jets[d.coordinates[2]] = [at(d.euler_lagrange[0].lhs, d.time, t, jets)]
    assert max(abs(at(eq.lhs - eq.rhs, d.time, t, jets)) for eq in d.euler_lagrange) < 1e-5


def test_the_first_order_system_is_the_vector_field(case):
    flow, d, _ = case
    x, w = np.array([0.6, 0.4]), np.array([1.5, 0.9])  # outside the ball and the box
    values = [*x, *flow.geometry.mirror(w), *w]
    functions = [*d.coordinates[:2], *d.auxiliary["z"], *d.auxiliary.get("w", [])]
    jets = {q: [value] for q, value in zip(functions, values, strict=False)}
    sides = [at(eq.rhs, d.time, 1.7, jets) for eq in d.first_order]
    assert sides[:4] == pytest.approx(flow.vector_field(1.7, np.concatenate([x, w])), rel=1e-12)
    assert sides[4:] == pytest.approx(values[2:4] if "w" in d.auxiliary else [])


def test_matplotlib_reads_every_equation(case):
    for _, equations in case[1].sections():
        assert "Derivative" not in "".join(equations)
        MathTextParser("path").parse(f"${equations[-1]}$")


def test_the_unconstrained_flow_is_nesterovs_equation():
    d = od.BregmanFlow(od.Problem("k*x^2/2", parameters={"k": 0.25})).derive()
    t, (x,) = d.time, d.coordinates
    assert sp.expand(d.euler_lagrange[0].lhs - (x.diff(t, 2) + 3 / t * x.diff(t) + x)) == 0
    assert r"\ddot{x} + \frac{3 \dot{x}}{t} + x = 0" in d.latex()
    assert d.latex() in d._repr_latex_()


@pytest.mark.parametrize("n", [1, 2])
def test_the_abstract_equations_specialise_to_a_flow(n):
    abstract = od.derive_abstract(n)
    names, t = [q.name for q in abstract.coordinates], abstract.time
    u = sp.symbols(names, real=True)
    f = sum(a**4 for a in u) + sum(u) ** 2
    concrete = od.BregmanFlow(od.Problem(f), od.Orthant(), od.Exponential(1)).derive()
    meanings = {
        "h": sp.Lambda(tuple(u), sum(a * sp.log(a) for a in u)),
        "Phi": sp.Lambda(tuple(u), f),
        "alpha": sp.Lambda(t, sp.log(2)),
        "beta": sp.Lambda(t, 2 * t),
        "gamma": sp.Lambda(t, 2 * t),
    }
    jets = {
        q: [0.3 + i, 0.2, 0.1] for i, q in enumerate(concrete.coordinates + concrete.auxiliary["z"])
    }

    def everything(d):
        return [d.lagrangian, *(eq.lhs - eq.rhs for eq in d.euler_lagrange + d.first_order)]

    for general, special in zip(everything(abstract), everything(concrete), strict=True):
        general = general.replace(
            lambda e: getattr(e.func, "name", None) in meanings, lambda e: meanings[e.name](*e.args)
        )
        assert at(general, t, 0.4, jets) == pytest.approx(at(special, t, 0.4, jets))


def test_the_abstract_system_reads_as_in_the_paper():
    first_order = dict(od.derive_abstract().sections())["First-order system"]
    assert first_order[1].startswith(r"\frac{d}{dt}\left(\nabla h\left(Z\right)\right) = ")
    assert r"\nabla \Phi\left(X\right)" in first_order[1]


def test_our_names_give_way_to_the_variables():
    problem = od.Problem("t^2 + A^2 + Z_1^2 + lambda^2 + W_2^2 + nu^2", ["t + A <= 1", "Z_1 <= 1"])
    d = od.BregmanFlow(problem, od.Simplex()).derive()
    names = [q.name for q in (d.time, *d.coordinates, *d.auxiliary["z"], *d.auxiliary["w"])]
    assert len(set(names)) == len(names)
    assert r"\ddot{\lambda}" in d.latex()


def test_names_stay_text():
    problem = od.Problem(sp.Symbol(r"a$\input{b}") ** 2 + sp.Max(sp.Symbol("my_long_name"), 0) ** 3)
    d = od.BregmanFlow(problem).derive()
    assert r"\input" not in d.latex()
    for _, equations in d.sections():
        MathTextParser("path").parse(f"${equations[-1]}$")


def test_a_small_qp_is_derived_like_its_formulas(tight):
    qp = od.Problem.from_qp(np.diag([1, 3]), [0, -3], [[-1, 1]], [0], variables=["x1", "x2"])
    pairs = zip(*(od.BregmanFlow(p).derive().euler_lagrange for p in (qp, tight)), strict=True)
    assert all(sp.cancel(a.lhs - b.lhs) == 0 for a, b in pairs)


def test_callables_are_refused():
    problem = od.Problem.from_callables(lambda x: x @ x, lambda x: 2 * x)
    with pytest.raises(od.OdesysError, match="callables"):
        od.BregmanFlow(problem).derive()


def test_an_integral_without_a_closed_form_is_left_standing(paper):
    d = od.BregmanFlow(paper, schedule=od.Schedule("t", alpha="t^2 + sin(t)^2")).derive()
    assert d.lagrangian.has(sp.Integral)
    assert not any(eq.has(sp.Integral) for eq in d.euler_lagrange)
