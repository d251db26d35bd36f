"""Animate a trajectory as the wall closes in: ``python animation.py [FILE.gif]``."""

import sys

import numpy as np

import odesys as od
from odesys import plots

problem = od.Problem("x1^2/2 + 3*(x2 - 1)^2/2", ["x2 - x1 <= 0"])
solution = od.simulate(od.BregmanFlow(problem), [-0.7, 1.5], (0, 6), np.linspace(0, 6, 2001))
plots.animate(solution, frames=140).save(sys.argv[1] if len(sys.argv) > 1 else "flow.gif")
