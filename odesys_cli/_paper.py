"""``odesys paper``."""

import argparse
from pathlib import Path

from discretize.experiments import Experiments
from discretize.experiments._experiments import NUMBERS
from discretize.experiments._trials import SURVEY_STEPS
from odesys._arrays import as_count

from . import _page
from ._folder import Folder
from ._main import version
from ._page import Markup, facts, gallery, section, table, tag

_TITLE = "The paper's experiments, as printed and corrected"
_SOURCE = (
    "These are the figures of Liu, Huang, Long and Li, “Continuous and discrete-time accelerated "
    "methods for an inequality constrained convex optimization problem”, arXiv:2411.14828, "
    "redrawn from its text. Each algorithm runs in up to three forms."
)
_FORMS = [
    (
        "as printed",
        "The paper's box: δτ = a/A_k with a = A_{k+1} − A_k, the barrier at A_k, and a mirror "
        "step from z_k. AGM2 has A_k = Ck², and GM has A_k = Σ 1/(i + 1)².",
    ),
    (
        "corrected step",
        "δτ = a/A_{k+1}, the barrier at A_{k+1}, and a dual state that accumulates the "
        "gradients. The weights Ck² and η are still the paper's.",
    ),
    (
        "own weights",
        "The corrected step, shortened until it is inside the barrier and its bound on the "
        "energy's rise is small enough. A step may take several evaluations of the gradient.",
    ),
]
_PROBLEMS = {
    "paper": (
        "The paper's problem",
        "Minimize x1²/2 + 3(x2 − 1)²/2 subject to x2 − x1 ≤ 1. The minimizer of f, (0, 1), is "
        "feasible and lies in all three domains, so the constraint does no work.",
    ),
    "tight": (
        "The tight problem",
        "The same objective subject to x2 − x1 ≤ 0, where the constraint does work. The paper "
        "does not run this problem; its constants are kept. The minimizer depends on the domain, "
        "since (3/4, 3/4) is neither on the simplex nor in the unit ball. On the simplex the "
        "multiplier is exactly 1, so x* minimizes Φ at every weight, and the error falls "
        "unusually fast until rounding stops it.",
    ),
}


def execute(options: argparse.Namespace) -> int:
    """Write the figures, their data and their page to ``options.out``."""
    seed, starts = as_count(options.seed, "--seed", 0), as_count(options.starts, "--starts")
    folder = Folder(options.out, "paper")
    studies = {name: Experiments(name, seed=seed, starts=starts) for name in _PROBLEMS}
    with folder.writing() as draft:
        barrier = _figure(draft, "figure-2-1", studies["paper"], NUMBERS[0])
        body = [
            *_introduction(seed, starts),
            section("The barrier", gallery([barrier])),
            *(_problem(draft, name, study) for name, study in studies.items()),
        ]
        command = f"odesys paper --seed {seed} --starts {starts}"
        footer = f"Written by odesys {version()} ({command}), with each figure as PNG, PDF and CSV."
        _page.write(draft / "paper.html", _TITLE, *body, tag("footer", footer))
    print(f"Figures: {folder.path / 'paper.html'}")
    return 0


def _introduction(seed: int, starts: int) -> list[Markup]:
    method = (
        f"The paper does not give its starts. Here {starts} are drawn uniformly from each domain "
        f"with seed {seed}, and the figures show the first, whatever becomes of it. A run ends "
        "where it leaves the barrier, since Φ is undefined there. The counts of starts that leave "
        f"cover the first {SURVEY_STEPS} steps. x* and f* are those of the problem on the domain."
    )
    return [tag("p", _SOURCE), facts(_FORMS), tag("p", method)]


def _problem(draft: Path, name: str, study: Experiments) -> Markup:
    title, statement = _PROBLEMS[name]
    figures = [
        _figure(draft, f"figure-{number.replace('.', '-')}-{name}", study, number)
        for number in NUMBERS[1:]
    ]
    survey = study.survey()
    survey.to_csv(draft / f"survey-{name}.csv")
    caption, header, rows = survey._cells()
    return section(title, tag("p", statement), *figures, tag("h3", caption), table(header, rows))


def _figure(draft: Path, name: str, study: Experiments, number: str) -> Markup:
    drawn = study.figure(number)
    drawn.to_csv(draft / f"{name}.csv")
    return Markup(_page.figure(draft, name, drawn.figure, drawn.caption) + tag("p"))
