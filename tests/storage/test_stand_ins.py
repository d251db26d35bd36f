import pickle

import numpy as np
import pytest
from matplotlib import pyplot as plt

import discretize as dz
import odesys as od


class Stretched(od.Geometry):
    def value(self, x):
        return (x * x).sum(axis=-1)

    def gradient(self, x):
        return 2 * x

    def mirror(self, w):
        return w / 2


class Ball(od.Ball):
    def mirror(self, w):
        return super().mirror(w)


class Decay(od.Flow):
    variables = ("q",)

    def initial_state(self, t, x, v):
        return x

    def vector_field(self, t, state):
        return -state

    def observe(self, t, states):
        return {"x": states, "_header": 2 * t, "../odd name": 3 * t}

    def energy(self, result):
        return result.x[:, 0] ** 2


def callables():
    return od.Problem.from_callables(lambda x: x @ x, lambda x: 2 * x, bounds=[(1, 9), (-9, 9)])


def twice(result, folder):
    for _ in range(2):
        result.save(folder / "result.npz")
        result = od.load(folder / "result.npz")
    return pickle.loads(pickle.dumps(result))


@pytest.mark.parametrize(
    "schedule", [od.Polynomial(1.5), od.Exponential(0.5), od.Schedule("3*log(t)")], ids=repr
)
def test_callables_keep_arrays_and_dense_output_on_any_clock(tmp_path, schedule):
    original = od.simulate(od.BregmanFlow(callables(), schedule=schedule), [2, 1], (1, 2))
    loaded = twice(original, tmp_path)
    times = np.linspace(1, 2, 17)
    np.testing.assert_allclose(loaded(times), original(times), rtol=0, atol=1e-11)
    for name in ("z", "energy", "paper_energy", "constraints", "distance"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(original, name))
    assert repr(loaded.flow.schedule) == repr(schedule)


def test_a_stand_in_plots_compares_and_says_what_it_cannot_do(tmp_path):
    original = od.simulate(od.BregmanFlow(callables()), [2, 1], (1, 2))
    run = dz.run(dz.GM(), original.flow, [2, 1], (1, 2), 0.02)
    loaded = twice(original, tmp_path)
    error = dz.compare(loaded, twice(run, tmp_path)).max_error
    assert error == pytest.approx(dz.compare(original, run).max_error)
    assert len(loaded.plot().axes) == len(original.plot().axes)
    plt.close("all")
    for attempt in (
        loaded.flow.derive,
        loaded.estimate_error,
        lambda: od.simulate(loaded.flow, [2, 1], (1, 2)),
        lambda: dz.run(dz.GM(), loaded.flow, [2, 1], steps=3),
    ):
        with pytest.raises(od.NotAvailableError, match=r"needs the original flow.*callables"):
            attempt()


@pytest.mark.parametrize("geometry", [Stretched(), Ball(2)], ids=repr)
def test_an_own_geometry_is_never_taken_for_a_built_in_one(tight, tmp_path, geometry):
    original = od.simulate(od.BregmanFlow(tight, geometry), [0.5, 0], (1, 2), t_eval=[1, 2])
    loaded = twice(original, tmp_path)
    assert loaded.problem.objective([0, 0]) == 1.5
    np.testing.assert_array_equal(loaded(2), original.x[-1])
    with pytest.raises(od.NotAvailableError, match=type(geometry).__name__):
        loaded(1.5)


def test_an_own_flow_keeps_its_curve_and_oddly_named_arrays(tmp_path):
    loaded = twice(od.simulate(Decay(), [1], (0, 2)), tmp_path)
    assert loaded(0.77)[0] == pytest.approx(np.exp(-0.77), rel=1e-8)
    np.testing.assert_allclose(loaded.energy, np.exp(-2 * loaded.t), rtol=1e-8)
    np.testing.assert_array_equal(loaded["_header"], 2 * loaded.t)
    np.testing.assert_array_equal(loaded["../odd name"], 3 * loaded.t)
    assert (loaded.label, loaded.variables) == ("Decay", ("q",))
    assert not hasattr(loaded, "z")


def test_an_energy_that_raises_does_not_block_a_save(tmp_path, monkeypatch):
    monkeypatch.setattr(Decay, "energy", lambda *_: 1 / 0)
    loaded = twice(od.simulate(Decay(), [1], (0, 2)), tmp_path)
    with pytest.raises(od.NotAvailableError, match="energy was not saved"):
        loaded.energy  # noqa: B018
