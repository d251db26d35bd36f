"""The speed-up of a sweep on two cores: ``python benchmarks/sweep_scaling.py``.

Each case runs in one process and in two, with one BLAS thread each, after a small sweep has
started the workers and compiled what they need. The start-up is timed apart.
"""

import importlib.util
import os
import time

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import numpy as np  # noqa: E402

import discretize as dz  # noqa: E402
import odesys as od  # noqa: E402

REPEATS = 5
# name: (members, t_span, options)
CASES = {
    "scipy engine": (16, (0, 15), {"engine": "scipy"}),
    "compiled, 200 rows each": (
        96,
        (0, 100),
        {"engine": "numba", "t_eval": np.linspace(0, 100, 200)},
    ),
    "compiled, every step kept": (48, (0, 100), {"engine": "numba"}),
}


def timed(problem, starts, t_span, n_jobs, options):
    began = time.perf_counter()
    table = dz.sweep(
        problem, starts, t_span, parameters={"a": [2, 3]}, n_jobs=n_jobs, progress=False, **options
    )
    seconds = time.perf_counter() - began
    if len(table.failures):
        raise RuntimeError(table.failures[0]["reason"])
    return seconds, table["distance"]


def main():
    """Print the times, and give the speed-up of each case by its name."""
    problem = od.Problem("x1^2/2 + a*(x2 - 1)^2/2", ["x2 - x1 <= 0"], parameters={"a": 3})
    points = np.random.default_rng(0).uniform(-3, 3, (64, 2))
    start_up = timed(problem, points[:2], (0, 1), 2, {"engine": "scipy"})[0]
    print(f"Starting two workers takes {start_up:.1f} s, once in a process.")
    print(f"{'case':28}{'members':>8}{'one (s)':>9}{'two (s)':>9}{'speed-up':>10}")
    speed_ups = {}
    for name, (members, t_span, options) in CASES.items():
        if options["engine"] == "numba" and not importlib.util.find_spec("numba"):
            continue
        starts, best, distances = points[: members // 2], {}, {}
        for n_jobs in (1, 2):
            timed(problem, points[:4], (*t_span[:1], 2), n_jobs, {"engine": options["engine"]})
        for n_jobs in REPEATS * (1, 2):
            seconds, distances[n_jobs] = timed(problem, starts, t_span, n_jobs, options)
            best[n_jobs] = min(seconds, best.get(n_jobs, np.inf))
        np.testing.assert_allclose(distances[2], distances[1], rtol=1e-9)
        speed_ups[name] = best[1] / best[2]
        print(f"{name:28}{members:8}{best[1]:9.2f}{best[2]:9.2f}{speed_ups[name]:10.2f}")
    return speed_ups


if __name__ == "__main__":
    main()
