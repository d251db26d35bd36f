import csv
import sys

import numpy as np
import pandas as pd
import pytest

import discretize as dz
import odesys as od


def read(path):
    with open(path, encoding="utf-8", newline="") as file:
        names, *rows = csv.reader(file)
    assert len(set(names)) == len(names)
    return dict(zip(names, np.array(rows, dtype=float).T, strict=True))


@pytest.fixture(scope="module")
def solution():
    problem = od.Problem("(t - 1)^2 + energy^2", "t <= 0.5", variables=["t", "energy"])
    return od.simulate(od.BregmanFlow(problem), [0.3, 1], (0, 2), t_eval=np.linspace(0, 2, 7))


def test_columns_are_exact_and_do_not_clash_with_variables(solution, tmp_path):
    solution.to_csv(tmp_path / "rows.csv")
    columns = read(tmp_path / "rows.csv")
    assert list(columns)[:3] == ["t", "x[t]", "x[energy]"]
    for name, values in {
        "t": solution.t,
        "energy": solution.energy,
        "slack": solution.slack,
        "x[t]": solution.x[:, 0],
        "z[energy]": solution.z[:, 1],
        "constraints[0]": solution.constraints[:, 0],
    }.items():
        np.testing.assert_array_equal(columns[name], values)


def test_a_dataframe_is_the_csv_file_and_may_be_edited(solution, tmp_path):
    run = dz.run(dz.AGM2(), solution.flow, [0.3, 1], steps=5)
    run.to_csv(tmp_path / "rows.csv")
    frame = run.to_dataframe()
    written = pd.DataFrame(read(tmp_path / "rows.csv"))
    pd.testing.assert_frame_equal(frame, written, check_exact=True, check_dtype=False)
    assert {"y[t]", "step_index", "certificate"} <= set(frame)
    frame.loc[0, "x[t]"] = 9
    assert run.x[0, 0] == 0.3


def test_columns_do_not_depend_on_what_was_computed_or_saved(solution, tmp_path):
    fresh = solution.resample([0.5, 1])  # as many rows as variables
    before = list(fresh.to_dataframe())
    fresh.save(tmp_path / "result.npz")
    assert list(fresh.to_dataframe()) == before
    assert list(od.load(tmp_path / "result.npz").to_dataframe()) == before


def test_arrays_can_be_chosen(solution):
    frame = solution.to_dataframe(arrays=["paper_energy", "distance", "x"])
    assert list(frame) == ["paper_energy", "distance", "x[t]", "x[energy]"]
    with pytest.raises(od.InputError, match="no row for each time"):
        solution.to_dataframe(arrays=["f_star"])
    with pytest.raises(od.NotAvailableError, match="enrgy"):
        solution.to_dataframe(arrays="enrgy")


def test_names_stay_text(tmp_path):
    class Odd(od.Flow):
        variables = ('=1+1,"a"', "λ\nb")

        def initial_state(self, t, x, v):
            return x

        def vector_field(self, t, state):
            return -state

        def observe(self, t, states):
            return {"x": states, "=SUM(A1)": -t}

    od.simulate(Odd(), [1, 2], (0, 1), t_eval=[1]).to_csv(tmp_path / "rows.csv")
    columns = read(tmp_path / "rows.csv")
    assert list(columns) == ["t", 'x[=1+1,"a"]', "x[λ\nb]", "'=SUM(A1)"]
    assert columns["'=SUM(A1)"] == [-1]


def test_pandas_is_optional(solution, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    solution.to_csv(tmp_path / "rows.csv")
    with pytest.raises(od.OdesysError, match="pip install pandas"):
        solution.to_dataframe()
