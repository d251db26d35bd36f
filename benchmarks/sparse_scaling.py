"""AGM2 on a sparse QP with as many constraints as variables, at two sizes ten times apart.

Run ``python benchmarks/sparse_scaling.py``. Time and memory cover building the problem
and the run. It fails if either grows fifteenfold.
"""

import argparse
import time
import tracemalloc

import numpy as np
import scipy.sparse as sparse

import discretize as dz
import odesys as od


def matrices(n):
    """Smooth a noisy signal, with a limit on each rise: P, q, G, h."""
    rng = np.random.default_rng(0)
    P = sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    G = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n, n))
    return P.tocsr(), rng.normal(size=n), G.tocsr(), np.full(n, 0.2)


def solve(data, steps, engine):
    flow = od.BregmanFlow(od.Problem.from_qp(*data))
    x0 = np.zeros(data[1].size)
    return dz.run(dz.AGM2(), flow, x0, steps=steps, stride=steps, engine=engine, progress=False)


def measure(n, steps, engine, repeats):
    """Give the least time, the peak of allocated memory and the run."""
    data, seconds = matrices(n), []
    for _ in range(repeats):
        began = time.perf_counter()
        solve(data, steps, engine)
        seconds.append(time.perf_counter() - began)
    tracemalloc.start()
    run = solve(data, steps, engine)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak, run


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=100_000, help="the larger size")
    parser.add_argument("--steps", type=int, default=300)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--engine", default="auto")
    options = parser.parse_args()

    print(f"{'n = m':>9} {'seconds':>8} {'MB':>7} {'evaluations':>12} {'weight':>8} {'max g':>8}")
    costs = []
    for n in (options.size // 10, options.size):
        seconds, peak, run = measure(n, options.steps, options.engine, options.repeats)
        costs.append((seconds, peak))
        print(
            f"{n:9} {seconds:8.2f} {peak / 1e6:7.1f} {run.stats['evaluations']:12} "
            f"{run.weight[-1]:8.1f} {run.constraints[-1].max():8.1e}"
        )
    ratios = np.divide(costs[1], costs[0])
    print(f"Ten times the size: {ratios[0]:.1f} times the time, {ratios[1]:.1f} times the memory.")
    return int(ratios.max() >= 15)


if __name__ == "__main__":
    raise SystemExit(main())
