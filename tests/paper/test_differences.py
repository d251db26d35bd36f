"""Where the printed text does not hold. tests/schemes/test_printed.py has the rest."""

import numpy as np
import pytest

import discretize as dz
import odesys as od

RUN = {"engine": "numpy", "progress": False}


def hessian_of_phi(run):
    """Its largest eigenvalue at the last x̂*."""
    problem, A, x = run.problem, run.weight[-1], run.central_path[-1]
    normal = problem.jacobian(x)[0] / (1 - A * problem.constraints(x)[0])
    return np.linalg.eigvalsh(problem.hessian(x) + A * np.outer(normal, normal))[-1]


def test_the_energy_of_theorem_4_1_rises_too(paper):
    run = dz.run(dz.AGM1(), od.BregmanFlow(paper), [-0.5, 1], (1, 5), step=0.02, **RUN)
    assert (run.paper_energy - np.minimum.accumulate(run.paper_energy)).max() > 0.01
    assert np.diff(run.energy).max() < 0


def test_the_smoothness_of_phi_grows_like_the_weight(tight):
    for A in (1e3, 1e5):
        run = dz.run(dz.AGM1(), od.BregmanFlow(tight), [0, 0], weights=[0, A], **RUN)
        assert hessian_of_phi(run) / A == pytest.approx(2 * 0.75**2, rel=0.01)  # (λ*‖∇g‖)²


@pytest.mark.parametrize("k", [1, 2, 10])
def test_a_shorter_eta_gives_less_descent_than_claimed(k):
    L, problem = 3, od.Problem("3*x^2/2")
    scheme = dz.printed.AGM2(eta=1 / (k * L))
    run = dz.run(scheme, od.BregmanFlow(problem), [1], steps=1, **RUN)
    descent = problem.objective(run.x[1]) - problem.objective(run.y[1])
    claimed = problem.gradient(run.x[1])[0] ** 2 / (2 * L)
    assert descent / claimed == pytest.approx((2 * k - 1) / k**2)  # 1 only for k = 1


def test_the_argmin_over_the_open_set_need_not_exist(tight):
    # The model is strictly convex, so a minimizer over an open part of the ball would be
    # the one over the ball; and that is z, which is beyond the wall.
    run = dz.run(dz.printed.GM(), od.BregmanFlow(tight, od.Ball(3)), [-1, -0.8], steps=9, **RUN)
    assert (tight.constraints(run.z[1:])[:, 0] > run.slack[:-1]).any()


def test_stepping_from_z_tends_to_another_curve_once_a_projection_acts(paper):
    def errors(scheme, radius):
        flow = od.BregmanFlow(paper, od.Ball(radius))
        sol = od.simulate(flow, [0, -0.9], (1, 3), engine="scipy")
        runs = [dz.run(scheme, flow, [0, -0.9], (1, 3), steps=k, **RUN) for k in (200, 800)]
        return [dz.compare(sol, run).max_error for run in runs]

    for coarse, fine in (errors(dz.GM(), 1), errors(dz.printed.GM(), 10)):
        assert fine < coarse / 3
    coarse, fine = errors(dz.printed.GM(), 1)
    assert fine > 0.9 * coarse > 0.02


def test_the_experiments_break_the_conditions_of_theorem_4_2(paper):
    run = dz.run(dz.printed.AGM2(), od.BregmanFlow(paper, od.Ball(3)), [1, 0], steps=20, **RUN)
    L = hessian_of_phi(run)
    assert L >= 3
    assert 1 / (4 * L) < 1 / 10  # the bound on C
    assert 1 / (2 * L) < 1 / 4  # the bound on η, at k = 2


def test_strong_convexity_does_not_bound_the_gradient(tight):
    sol = od.simulate(od.BregmanFlow(tight), [4, -4], (1, 3), engine="scipy")
    assert np.exp(-sol.log_margin.min()) > 1e8  # ∇Φ = ∇f + ∇g/d


def test_the_barriers_minimizer_can_be_infeasible_and_lower():
    flow = od.BregmanFlow(od.Problem("x^2/2", ["x >= 2"]))  # λ* = 2
    run = dz.run(dz.AGM1(), flow, [3], weights=[0, 10, 100, 1000], **RUN)
    x_hat = run.central_path[1:]
    assert (flow.problem.constraints(x_hat) > 0).all()
    assert (flow.problem.objective(x_hat) < 2).all()


def test_the_gradient_of_f_does_not_vanish_with_the_gap(tight):
    x_hat = dz.run(dz.AGM1(), od.BregmanFlow(tight), [0, 0], weights=[0, 1e4]).central_path[-1]
    assert 2 * 3 * (tight.objective(x_hat) - 3 / 8) < 1e-3
    assert np.sum(tight.gradient(x_hat) ** 2) > 1


def test_lemma_4_2_needs_an_interior_minimizer():
    problem = od.Problem("(x - 10)^2/2")
    x_hat = problem.optimum(od.Ball(1)).x
    L, mu, M = 1, 1, 2
    assert abs(problem.gradient(x_hat)[0]) == pytest.approx(9)
    assert L * np.sqrt(2 * M / mu) < 9
