"""The figures hold what the paper's boxes compute, and say what left the barrier."""

import csv
import re
import subprocess
import sys

import numpy as np
import pytest

import odesys as od
from discretize.experiments import Experiments

BALL = "ball of radius 3"


@pytest.fixture(scope="module")
def tight_study():
    return Experiments("tight", starts=10)


@pytest.fixture(scope="module")
def coordinates(tight_study):
    return tight_study.figure("5.1")


def columns(figure, domain, algorithm, *names):
    rows = [row for row in figure.rows if row[:2] == (domain, algorithm)]
    return np.array([[row[figure.columns.index(name)] for name in names] for row in rows])


def algorithm_2(x0, C, eta, on_simplex):
    """The box of Algorithm 2 on the tight problem: its x_k, until one is outside."""

    def project(p):
        if on_simplex:
            share = np.clip((p[0] - p[1] + 1) / 2, 0, 1)
            return np.array([share, 1 - share])
        return p / max(1, np.linalg.norm(p) / 3)

    xs, y, z = [x0], x0, x0
    for k in range(100):
        A = C * max(k, 1) ** 2
        a = C * (k + 1) ** 2 - A
        x = a / A * z + (1 - a / A) * y
        margin = 1 - A * (x[1] - x[0])
        if margin <= 0:
            return np.array(xs)
        xs.append(x)
        gradient = np.array([x[0] - 1 / margin, 3 * (x[1] - 1) + 1 / margin])
        y = project(x - eta * gradient)
        z = z * np.exp(-a * gradient) if on_simplex else project(z - a * gradient)
        z = z / z.sum() if on_simplex else z
    raise AssertionError("it stayed inside")


@pytest.mark.parametrize(("domain", "C", "eta"), [(BALL, "1/10", 1 / 4), ("simplex", "2/3", 1 / 2)])
def test_figure_5_1_draws_the_printed_box_and_names_the_step(coordinates, domain, C, eta):
    x = columns(coordinates, domain, f"AGM2 as printed, C = {C}", "x1", "x2")
    top, bottom = map(int, C.split("/"))
    np.testing.assert_allclose(x, algorithm_2(x[0], top / bottom, eta, domain != BALL), atol=1e-12)

    ax = coordinates.figure.axes[0 if domain == BALL else 3]
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), x[:, 0])
    leaves = f"leaves the barrier at step {len(x)}"
    assert leaves in ax.get_title()
    assert f"AGM2 as printed: with C = {C} it {leaves} [10 of 10 leave]" in coordinates.caption


def test_figure_2_1_is_the_barrier(tight_study):
    c, u, barrier = np.array(tight_study.figure("2.1").rows).T
    assert set(c) == {0.5, 1, 2}
    np.testing.assert_allclose(np.exp(-c * barrier), -u)


def test_figure_5_2_keeps_each_iterate_under_its_slack(tight_study):
    figure = tight_study.figure("5.2")
    x1, x2, g, s = np.array([row[4:8] for row in figure.rows]).T
    np.testing.assert_allclose(g, x2 - x1, atol=1e-15)
    assert (g < s).all()


def test_figure_5_3_measures_from_the_minimum_on_the_domain(tight_study):
    figure = tight_study.figure("5.3")
    for domain, f_star in {BALL: 3 / 8, "simplex": 1 / 2}.items():
        x1, x2, gap = columns(figure, domain, "AGM2 own weights", "x1", "x2", "gap").T
        np.testing.assert_allclose(gap, abs(x1**2 / 2 + 1.5 * (x2 - 1) ** 2 - f_star), atol=1e-12)
        assert gap[-1] < 1e-3
    assert figure.caption.count("leaves the barrier at step") == 12


def test_figure_5_4_says_when_the_criterion_is_met():
    figure = Experiments("paper", starts=1).figure("5.4")
    gap = columns(figure, "unit ball", "AGM2 as printed, C = 1/10", "gap")[:, 0]
    assert f"AGM2 as printed, step {np.argmax(gap <= 0.01)};" in figure.caption
    assert "GM as printed, never" in figure.caption


def test_a_start_outside_the_first_barrier_is_said_to_be_so():
    # This seed's first start in the unit ball has x2 − x1 > 1 = 1/A_0.
    figure = Experiments("tight", seed=6, starts=1).figure("5.4")
    assert "GM as printed: it starts outside the barrier [1 of 1 leave]" in figure.caption
    assert "x* = (0.707, 0.707)" in figure.caption
    assert not columns(figure, "unit ball", "GM as printed", "k").size


def test_the_seed_alone_decides_the_curves(coordinates, tmp_path):
    again = Experiments("tight", starts=1).figure(5.1)
    assert again.rows == coordinates.rows
    again.to_csv(tmp_path / "data.csv")
    with (tmp_path / "data.csv").open(encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert tuple(header) == again.columns
    assert [(*row[:2], *map(float, row[2:])) for row in rows] == again.rows


def test_the_survey_agrees_with_the_captions(tight_study):
    survey = tight_study.survey()
    assert (BALL, "AGM2 as printed, C = 1/10", 10, 10) in [row[:4] for row in survey.rows]
    assert re.search(r"simplex +AGM2 corrected step, C = 2/3 +10 +10", repr(survey))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Experiments("HS21"), '"paper" or "tight"'),
        (lambda: Experiments(seed=-1), "seed"),
        (lambda: Experiments(starts=0), "starts"),
        (lambda: Experiments().figure("5.5"), "5.4"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(od.InputError, match=message):
        call()


def test_importing_loads_no_matplotlib():
    code = "import sys, discretize.experiments; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], timeout=120).returncode == 0
