import pickle

import numpy as np
import pytest
import scipy.sparse as ss
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import odesys as od

P = np.array([[2, 1], [1, 4]])
SAME = od.Problem("x^2 + x y + 2y^2 + x + 3y + 5", ["x + 2y <= 3", "x + y = 1", "x >= 0", "y <= 7"])
KINDS = [np.array, np.ndarray.tolist, np.uint8, ss.csc_matrix, ss.coo_array, ss.dia_array]


def dense(matrix):
    return matrix.toarray() if ss.issparse(matrix) else matrix


@pytest.mark.parametrize("kind", [*KINDS, ss.lil_array, ss.dok_matrix, ss.bsr_array])
def test_every_kind_of_matrix_gives_the_problem_that_formulas_give(kind):
    G, A = np.uint8([[9, 9], [1, 2]]), np.uint8([[1, 1]])
    sides = {"h": [[np.inf], [3]], "b": np.uint8([1]), "lb": [0, -np.inf], "ub": [None, 7]}
    problem = od.Problem.from_qp(kind(P), [[1], [3]], kind(G), A=kind(A), constant=5, **sides)
    points = np.array([[0.3, -2.0], [1.5, 4.0]])
    for copy in (pickle.loads(pickle.dumps(problem)), od.Problem._rebuild(**problem._arguments())):
        for method in ("objective", "constraints"):
            assert_allclose(getattr(copy, method)(points), getattr(SAME, method)(points))
        for method in ("objective", "constraints", "gradient", "jacobian", "hessian"):
            assert_allclose(
                dense(getattr(copy, method)(points[0])), getattr(SAME, method)(points[0])
            )
        assert copy.labels[::2] == ("G[1] x <= h[1]", "A[0] x == b[0] (>=)", "x2 <= 7")
    assert (
        ss.issparse(problem._matrices.G) == ss.issparse(problem._matrices.P) == ss.issparse(kind(P))
    )


def test_one_row_a_linear_program_and_empty_systems():
    problem = od.Problem.from_qp(None, [1, 2], [1, 1], 4, A=[], b=[])
    assert (problem.objective([1, 1]), problem.constraints([1, 1])) == (3, [-2])


def test_the_users_arrays_are_neither_kept_nor_frozen():
    matrix = np.eye(2)
    problem = od.Problem.from_qp(matrix, [0, 0])
    matrix[0, 0] = 100
    assert problem.objective([1, 1]) == 1


def test_pandas_labels_name_the_variables_and_must_agree():
    pd = pytest.importorskip("pandas")
    table = pd.DataFrame(P, index=["u", "a"], columns=["u", "a"])
    problem = od.Problem.from_qp(table, pd.Series({"u": 1, "a": 3}), ub=pd.Series({"a": 1, "u": 2}))
    assert problem.labels == ("u <= 2", "a <= 1")
    with pytest.raises(od.InputError, match="two orders"):
        od.Problem.from_qp(table, pd.Series({"a": 3, "u": 1}))


@pytest.mark.parametrize("kind", [np.array, ss.csc_array])
def test_a_lopsided_matrix_is_its_symmetric_part_but_a_triangle_is_refused(kind):
    problem = od.Problem.from_qp(kind([[2, 3], [-1, 4]]), [0, 0])
    assert_array_equal(problem.gradient([1, 0]), P[0])
    with pytest.raises(od.InputError, match="triangular"):
        od.Problem.from_qp(kind(np.triu(P)), [0, 0])


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"P": np.ones((2, 3))}, "square"),
        ({"P": [[1, np.nan], [0, 1]]}, r"P\[0\]\[1\] is NaN"),
        ({"P": ss.csr_array([[1, 0], [np.inf, 1]])}, r"P\[1\]\[0\] is infinite"),
        ({"P": P * 1j}, "real"),
        ({"q": [1, 2, 3]}, "q must have 2"),
        ({"G": [[1, 2, 3]], "h": [1]}, "2 columns"),
        ({"G": [[1, 2]], "h": [1, 2]}, "h must have 1"),
        ({"G": [[1, 2]]}, "both G and h"),
        ({"G": [[1, 2]], "h": [-np.inf]}, "no x satisfies"),
        ({"A": [[1, 2]], "b": [np.inf]}, "infinite"),
        ({"lb": [0, 2], "ub": 1}, "No x2"),
        ({"lb": [0, np.nan]}, "NaN"),
        ({"variables": "x y z"}, "3 names"),
    ],
)
def test_bad_matrices_are_refused_with_the_reason(change, reason):
    with pytest.raises(od.InputError, match=reason):
        od.Problem.from_qp(**{"P": P, "q": [0, 0], **change})


@given(st.lists(st.tuples(*[st.integers(-1, 1)] * 3).filter(any), min_size=1, max_size=12))
def test_opposite_rows_are_paired_once_each(rows):
    table = np.array(rows)
    pairs = od.Problem.from_qp(None, [0, 0], table[:, :2], table[:, 2])._structure.equalities
    assert not (table[pairs[:, 0]] + table[pairs[:, 1]]).any()
    assert np.unique(pairs).size == pairs.size
    assert pairs.size == sum(
        min(rows.count(r), rows.count(tuple(-v for v in r))) for r in set(rows)
    )


def test_a_large_sparse_problem_stays_sparse():
    n = 200_000
    chain = ss.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    problem = od.Problem.from_qp(chain @ chain, np.ones(n), chain, np.ones(n), lb=0)
    assert problem.jacobian(np.zeros(n)).nnz == 4 * n - 2
    assert problem.labels[-1] == "x200000 >= 0"
    assert not problem._structure.lower.any()
    assert problem.check_convexity() == []
    assert len(repr(problem)) < 1000
