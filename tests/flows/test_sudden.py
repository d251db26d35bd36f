"""Pulses, jumps and poles, which a solver would step over."""

import numpy as np
import pytest
import sympy as sp

import odesys as od

t = sp.Symbol("t")
q = sp.Function("q")(t)
dq = q.diff(t)
LATE = 1000 * (t - 537)
PULSES = [
    (1000 * sp.exp(-(LATE**2)), np.sqrt(np.pi)),
    (1000 * sp.exp(-sp.expand((10 * (t - 53)) ** 2)), 100 * np.sqrt(np.pi)),
    (1000 * LATE**2 * sp.exp(-(LATE**2)), np.sqrt(np.pi) / 2),
    (sp.Piecewise((1000, abs(LATE) < 1), (0, True)), 2),
    (1000 * (sp.Heaviside(LATE) - sp.Heaviside(LATE - 1)), 1),
    (1000 * sp.Max(0, 1 - abs(LATE)), 1),
]


@pytest.mark.parametrize(("force", "impulse"), PULSES)
@pytest.mark.parametrize("method", ["DOP853", "LSODA"])
def test_a_short_pulse_is_felt(force, impulse, method):
    flow = od.LagrangianFlow(dq**2 / 2 + q * force)
    sol = od.simulate(flow, [0], (0, 1e4), method=method, rtol=1e-8, engine="scipy")
    assert sol.velocity[-1, 0] == pytest.approx(impulse, rel=1e-5)


@pytest.mark.parametrize("options", [{"engine": "numba"}, {"method": "Radau", "rtol": 1e-6}])
def test_the_inside_of_a_pulse(options):
    if "engine" in options:
        pytest.importorskip("numba")
    flow = od.ODEFlow(dq - PULSES[3][0])
    sol = od.simulate(flow, [0], (0, 600), t_eval=[1, 537, 600], **options)
    assert [*sol.x[:, 0], *sol(537.0005)] == pytest.approx([0, 1, 2, 1.5], abs=1e-7)


def test_a_pulse_inside_a_function():
    flow = od.ODEFlow(lambda t, x: np.exp(-100 * (t - 50) ** 2), 1)
    assert od.simulate(flow, [0], (0, 100)).x[-1, 0] == pytest.approx(np.sqrt(np.pi) / 10)


def test_a_pole_in_time_ends_the_run_unless_it_is_removable():
    with pytest.raises(od.IntegrationError) as caught:
        od.simulate(od.ODEFlow("x'' - 3/t*x' + x"), [1], (-1, 1))
    assert caught.value.partial.t[-1] == pytest.approx(0, abs=1e-9)
    sol = od.simulate(od.ODEFlow("x' = sin(t)/t"), [0], (-10, 10))
    assert sol.x[-1, 0] == pytest.approx(float(2 * sp.Si(10)))


@pytest.mark.parametrize(
    "lagrangian",
    [
        sp.Piecewise((1, t < 1), (2, True)) * dq**2,
        dq**2 - sp.Heaviside(q - 100),
        dq**2 + abs(dq),
        dq**2 + q * sp.DiracDelta(t - 1),
    ],
)
def test_an_impulse_is_refused(lagrangian):
    with pytest.raises(od.InputError, match="impulse"):
        od.LagrangianFlow(lagrangian)


def test_pieces_that_meet_are_no_impulse():
    huber = sp.Piecewise((q**2 / 2, abs(q) < 1), (abs(q) - 0.5, True))
    sol = od.simulate(od.LagrangianFlow(dq**2 / 2 - huber), [3], (0, 10))
    assert np.ptp(sol.energy) < 1e-7


def test_a_weight_that_jumps_is_refused():
    with pytest.raises(od.InputError, match="jumps"):
        od.Schedule(sp.Piecewise((t, t < 1), (t + 2, True)))
