import json
import pickle

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot as plt
from scipy.special import j1

import discretize as dz
import odesys as od

ARRAYS = (
    *("t", "x", "y", "z", "w", "velocity", "weight", "log_margin", "margin", "slack", "objective"),
    *("constraints", "multipliers", "energy", "paper_energy", "gap_bound", "central_path"),
    *("x_star", "f_star", "step_index", "certificate", "gradient_evaluations", "restart_times"),
)


def reload(result, folder, **options):
    result.save(folder / "result.npz", **options)
    return od.load(folder / "result.npz")


def assert_same(loaded, original):
    assert type(loaded) is type(original)
    for name in ("label", "status", "message", "stats"):
        assert getattr(loaded, name) == getattr(original, name)
    assert list(loaded.variables) == list(original.variables)
    for name in ARRAYS:
        assert hasattr(loaded, name) == hasattr(original, name), name
        if hasattr(original, name):
            np.testing.assert_array_equal(getattr(loaded, name), getattr(original, name), name)


@pytest.fixture(scope="module")
def solution(tight):
    return od.simulate(od.BregmanFlow(tight), [0.5, 0], (0, 4))


@pytest.mark.parametrize(
    "parts",
    [
        {},
        {"geometry": od.Euclidean([[2, 1], [1, 2]]), "schedule": od.Exponential(0.5, scale=0.3)},
        {"geometry": od.Ball(3), "barrier": od.FixedBarrier(10, 0.1)},
        {"geometry": od.Box([0, -np.inf], 2), "schedule": od.Schedule("3*log(t)")},
        {"geometry": od.Simplex(), "schedule": od.Polynomial(1.5)},
        {"geometry": od.Orthant()},
        {"geometry": od.Mirror("cosh(x1) + cosh(x2)")},
    ],
    ids=str,
)
def test_every_part_of_a_flow_comes_back(tight, tmp_path, parts):
    flow = od.BregmanFlow(tight, **parts)
    original = od.simulate(flow, [0.7, 0.3], (1, 2), v0=[0.1, -0.1], engine="scipy")
    loaded = reload(original, tmp_path)
    assert_same(loaded, original)
    assert repr(loaded.flow) == repr(flow)
    times = np.linspace(1, 2, 23)
    np.testing.assert_allclose(loaded(times), original(times), rtol=0, atol=1e-11)
    np.testing.assert_allclose(loaded.resample(times).z, original.resample(times).z, atol=1e-9)
    assert_same(pickle.loads(pickle.dumps(original)), original)


def test_dense_output_is_the_bessel_solution_after_two_saves(tmp_path):
    original = od.simulate(od.BregmanFlow(od.Problem("x^2/2")), [1], (0, 6))
    loaded = pickle.loads(pickle.dumps(reload(reload(original, tmp_path), tmp_path)))
    t = np.linspace(0.01, 6, 50)
    np.testing.assert_allclose(loaded(t)[:, 0], j1(2 * t) / t, atol=1e-8)


def test_a_solution_without_dense_output_integrates_again(solution, tmp_path):
    loaded = reload(od.simulate(solution.flow, [0.5, 0], (0, 4), t_eval=[1, 2]), tmp_path)
    np.testing.assert_allclose(loaded([0.3, 3.7]), solution([0.3, 3.7]), atol=1e-8)
    assert loaded.estimate_error() < 1e-7


@pytest.mark.parametrize("options", [{"steps": 40}, {"t_span": (1, 2), "step": 0.02}], ids=str)
def test_a_run_comes_back(solution, tmp_path, options):
    original = dz.run(dz.AGM2(), solution.flow, [0.5, 0], **options)
    loaded = reload(original, tmp_path)
    assert_same(loaded, original)
    assert loaded.on_clock is original.on_clock
    assert loaded.step_index.dtype.kind == "i"
    assert_same(pickle.loads(pickle.dumps(original)), original)


def test_loaded_results_compare_and_plot(solution, tmp_path):
    run = dz.run(dz.GM(), solution.flow, [0.5, 0], (0, 2), 0.02)
    loaded = reload(solution, tmp_path), reload(run, tmp_path)
    assert dz.compare(*loaded).max_error == pytest.approx(dz.compare(solution, run).max_error)
    drawn = [line.get_ydata() for line in loaded[0].plot("energy").lines]
    assert any(np.array_equal(values, solution.energy) for values in drawn)
    plt.close("all")


def test_numpy_alone_reads_the_file(solution, tmp_path):
    solution.save(tmp_path / "run")
    assert [path.name for path in tmp_path.iterdir()] == ["run"]
    with np.load(tmp_path / "run", allow_pickle=False) as data:
        arrays = dict(data)
    for name in ("t", "x", "z", "energy", "paper_energy"):
        np.testing.assert_array_equal(arrays[name], solution[name])
    text = arrays["_header"].item()
    header = json.loads(text, parse_constant=pytest.fail)
    assert (header["version"], header["rtol"]) == (1, 1e-10)
    assert header["versions"]["numpy"] == np.__version__
    assert header["flow"]["arguments"]["schedule"]["class"] == "odesys.Polynomial"
    assert b"odesys._" not in text


def test_arrays_left_out_are_computed_from_the_rebuilt_flow(tight, tmp_path):
    original = od.simulate(od.BregmanFlow(tight), [0.5, 0], (1, 2))
    loaded = reload(original, tmp_path, derived=False)
    with np.load(tmp_path / "result.npz") as data:
        assert "energy" not in data
    np.testing.assert_allclose(loaded.energy, original.energy, atol=1e-12)


def test_parameters_bounds_and_names_survive(tmp_path):
    problem = od.Problem(
        "a*(t - 1/3)^2 + exp(λ) - λ", "t + λ == 1", parameters={"a": 2}, bounds=(-5, 5), name="é"
    )
    loaded = reload(od.simulate(od.BregmanFlow(problem), [0, 0], (0, 1)), tmp_path).problem
    assert (loaded.name, dict(loaded.parameters)) == ("é", {"a": 2})
    assert list(loaded.labels) == list(problem.labels)
    assert loaded.with_parameters(a=9).objective([0, 0]) == pytest.approx(2)


def test_a_large_sparse_problem_stays_sparse_and_is_not_solved(tmp_path, monkeypatch):
    n = 2000
    problem = od.Problem.from_qp(scipy.sparse.eye_array(n), -np.ones(n), ub=0.5)
    original = dz.run(dz.GM(), od.BregmanFlow(problem), np.zeros(n), steps=3, engine="numpy")
    monkeypatch.setattr(od.Problem, "optimum", lambda *_: pytest.fail("solved"))
    loaded = reload(original, tmp_path)
    original.to_csv(tmp_path / "rows.csv")
    assert scipy.sparse.issparse(loaded.problem.jacobian(np.zeros(n)))
    np.testing.assert_array_equal(loaded.problem.constraints(original.x), original.constraints)


def test_a_partial_result_saves(tight, tmp_path):
    with pytest.raises(od.BudgetError) as caught:
        od.simulate(od.BregmanFlow(tight), [0.5, 0], (0, 100), max_steps=30, engine="scipy")
    partial = caught.value.partial
    loaded = reload(partial, tmp_path)
    assert_same(loaded, partial)
    assert not loaded.success and loaded.t_span == partial.t_span


def test_a_problem_without_a_minimizer_saves(tmp_path):
    loaded = reload(
        od.simulate(od.BregmanFlow(od.Problem("x")), [0], (0, 2), check=False), tmp_path
    )
    assert loaded(2)[0] == pytest.approx(-2)
    with pytest.raises(od.UnboundedError):
        loaded.energy  # noqa: B018


plain = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text()
nested = st.recursive(
    plain,
    lambda inner: (
        st.lists(inner)
        | st.tuples(inner, inner)
        | st.dictionaries(st.sampled_from(["$", "class", "a", 1]), inner)
    ),
    max_leaves=8,
)


@given(label=st.text(), note=nested)
def test_any_label_and_plain_statistics_survive(solution, tmp_path_factory, label, note):
    original = solution.resample([1.0])
    original.label, original.stats["note"] = label, note
    loaded = reload(original, tmp_path_factory.mktemp("any"), derived=False)
    assert (loaded.label, loaded.stats["note"]) == (label, note)


@pytest.mark.parametrize("scheme", [dz.AGM1(), dz.AGM2(), dz.GM(), dz.Leapfrog()], ids=repr)
def test_problems_flows_and_schemes_pickle(solution, scheme):
    copies = pickle.loads(pickle.dumps((scheme, solution.flow)))
    runs = [dz.run(*pair, [0.5, 0], (1, 1.2), 0.05) for pair in (copies, (scheme, solution.flow))]
    np.testing.assert_array_equal(runs[0].x, runs[1].x)
