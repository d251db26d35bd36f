import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import discretize as dz
import odesys as od


@pytest.fixture(autouse=True)
def _no_figures_left():
    yield
    pyplot.close("all")


@pytest.fixture
def ax():
    return Figure(figsize=(5.2, 3.7), layout="constrained").add_subplot()


@pytest.fixture(scope="session")
def solution(tight):
    return od.simulate(od.BregmanFlow(tight), [-0.5, 1], (0, 6), engine="scipy")


@pytest.fixture(scope="session")
def run(solution):
    return dz.run(dz.AGM2(), solution.flow, [-0.5, 1], (0, 6), 0.05)


@pytest.fixture(scope="session")
def free_run(solution):
    return dz.run(dz.AGM2(), solution.flow, [-0.5, 1], steps=60)


@pytest.fixture(scope="session")
def stopped_run(solution):
    with pytest.raises(od.SchemeError) as failure:
        dz.run(dz.GM(), solution.flow, [-0.5, 1], (0, 6), 0.4)
    return failure.value.partial


class Rotation(od.Flow):
    variables = ("_q", "p$a$")

    def initial_state(self, t, x, v):
        return x

    def vector_field(self, t, state):
        return state[::-1] * (1, -1)


@pytest.fixture(scope="session")
def rotation():
    """A flow with no problem and no energy, and with awkward names."""
    return od.simulate(Rotation(), [1, 0], (0, 7), engine="scipy")
