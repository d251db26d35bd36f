"""The results of the paper that hold, and the rates that the notebook paper_rates describes."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import discretize as dz
import odesys as od

RUN = {"engine": "numpy", "progress": False}
X0 = [0.5, 0]


def exponent(u, error):
    """Fit error ~ u^(−r) to the peaks of six stretches of the last decade and a half."""
    edges = np.searchsorted(u, np.geomspace(u[-1] / 30, u[-1], 7))
    peaks = [i + error[i:j].argmax() for i, j in pairwise(edges)]
    return -np.polyfit(np.log(u[peaks]), np.log(error[peaks]), 1)[0]


@given(st.floats(-2, 3), st.floats(-3, 1), st.floats(-3, 3))
def test_lemma_2_1(log_c, log_s, b):
    c, s = 10**log_c, 10**log_s
    flow = od.BregmanFlow(
        od.Problem.from_qp([[1]], [0], [[-1]], [-b]), barrier=od.FixedBarrier(c, s)
    )  # x²/2 subject to x ≥ b
    x_hat = dz.run(dz.AGM1(), flow, [4], steps=1, **RUN).central_path[-1, 0]
    assert x_hat == pytest.approx((b - s + np.sqrt((b - s) ** 2 + 4 / c)) / 2)
    x_star = multiplier = max(b, 0)
    assert abs(x_hat**2 - x_star**2) / 2 <= 1 / c + s * multiplier


@pytest.mark.parametrize("schedule", [od.Polynomial(1), od.Schedule("2*log(t)", alpha="log(4/t)")])
def test_lemma_3_2_for_a_fixed_barrier(tight, schedule):
    flow = od.BregmanFlow(tight, schedule=schedule, barrier=od.FixedBarrier(10, 0.1))
    sol = od.simulate(flow, [2, -1], (1, 8), t_eval=np.linspace(1, 8, 200), engine="scipy")
    assert np.diff(sol.paper_energy).max() < 0
    distance = np.linalg.norm(sol.x - sol.central_path, axis=1)
    assert (distance <= np.sqrt(2 * sol.paper_energy[0] / sol.weight)).all()  # m_f = 1


@pytest.mark.parametrize(
    ("name", "end", "rate"), [("paper", 1e5, 0.5), ("tight", 2e3, 0.75)], ids=["paper", "tight"]
)
def test_theorem_3_1(request, name, end, rate):
    flow = od.BregmanFlow(request.getfixturevalue(name))
    sol = od.simulate(flow, X0, (1, end**0.5), rtol=1e-7, engine="scipy", progress=False)
    assert exponent(sol.weight, sol.distance) == pytest.approx(rate, abs=0.05)


@pytest.mark.parametrize(("name", "rate"), [("paper", 0.5), ("tight", 1)])
@pytest.mark.parametrize(
    "weights", [np.arange(101.0) ** 2, 1.2 ** np.arange(70)], ids=["k2", "exp"]
)
def test_theorem_4_1(request, name, rate, weights):
    flow = od.BregmanFlow(request.getfixturevalue(name))
    run = dz.run(dz.AGM1(), flow, X0, weights=weights, **RUN)
    assert exponent(run.weight, run.distance) == pytest.approx(rate, abs=0.02)
    assert np.diff(run.energy).max() < 0


def test_the_rate_of_theorem_4_2_with_weights_that_grow_like_k(tight):
    run = dz.run(dz.AGM2(), od.BregmanFlow(tight), X0, steps=1500, **RUN)
    assert exponent(run.t, run.distance) == pytest.approx(1, abs=0.1)
    assert np.log10(run.weight[1500] / run.weight[150]) == pytest.approx(1, abs=0.1)
    assert (np.diff(run.energy) <= run.certificate[1:] + 1e-9).all()


@pytest.mark.parametrize("name", ["paper", "tight"])
def test_the_rate_of_corollary_4_1_with_weights_that_grow(request, name):
    run = dz.run(dz.GM(), od.BregmanFlow(request.getfixturevalue(name)), X0, steps=1500, **RUN)
    assert exponent(run.t, run.distance) > 0.5
    assert (np.diff(run.energy) <= run.certificate[1:] + 1e-9).all()
