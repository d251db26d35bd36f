"""Quadratic programs built around a chosen minimizer, so that the optimum is known."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sparse

import odesys as od


@dataclass(frozen=True)
class Program:
    """min xᵀPx/2 + qᵀx subject to lower ≤ Ax ≤ upper, whose last n rows are the bounds."""

    P: sparse.csr_array
    q: np.ndarray
    A: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray
    x: np.ndarray

    @property
    def value(self):
        return self.x @ (self.P @ self.x / 2 + self.q)

    def rescaled(self, random, decades):
        """The same program in other units and another order."""
        n, k = self.q.size, self.lower.size
        order = random.permutation(n)
        columns, rows = (10 ** random.uniform(-decades, decades, size) for size in (n, k))
        rows[-n:] = 1 / columns
        weight = 10 ** random.uniform(-3 * decades, 3 * decades)
        C = sparse.diags_array(columns).tocsr()[:, order]
        keep = np.concatenate([np.arange(k - n), k - n + order])
        return replace(
            self,
            P=weight * C.T @ self.P @ C,
            q=weight * C.T @ self.q,
            A=(sparse.diags_array(rows) @ self.A @ C).tocsr()[keep],
            lower=(rows * self.lower)[keep],
            upper=(rows * self.upper)[keep],
            x=(self.x / columns)[order],
        )

    def problem(self, form="bounds"):
        """State it with lb and ub, with A and b for all equalities, or with rows of G only."""
        count = self.lower.size - self.q.size * (form == "bounds")
        A, lower, upper = self.A[:count], self.lower[:count], self.upper[:count]
        equal = (lower == upper) & (form != "rows")
        below, above = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
        G, h = sparse.vstack([A[below], -A[above]]), np.r_[upper[below], -lower[above]]
        bounds = (self.lower[count:], self.upper[count:]) if form == "bounds" else ()
        return od.Problem.from_qp(self.P, self.q, G, h, A[equal], upper[equal], *bounds)


def planted(random, n, rank):
    """Draw a program with dependent equalities, fixed variables and weakly active rows."""
    B = sparse.random_array((rank, n), density=min(1, 3 / n), rng=random).tocsr()
    A = sparse.random_array((n, n), density=min(1, 4 / n), rng=random).tocsr()
    A.data = random.integers(1, 9, A.nnz) * random.choice([-0.5, 1.0], A.nnz)
    A = sparse.vstack([A[[0]] + A[[1]], A, sparse.eye_array(n)]).tocsr()
    x = random.integers(-8, 9, n) * 2.0 ** random.integers(-3, 4, n)
    kind = random.choice(["equal", "upper", "lower", "slack"], 2 * n + 1, p=[0.15, 0.2, 0.3, 0.35])
    kind[:3] = "equal"
    room = random.choice([1.0, 50.0, np.inf], (2, kind.size))
    lower = A @ x - np.where(np.isin(kind, ["equal", "lower"]), 0, room[0])
    upper = A @ x + np.where(np.isin(kind, ["equal", "upper"]), 0, room[1])
    y = random.integers(0, 4, kind.size) * (kind != "slack") * np.where(kind == "lower", -1.0, 1.0)
    P = (B.T @ B).tocsr()
    return Program(P, -P @ x - A.T @ y, A, lower, upper, x)
