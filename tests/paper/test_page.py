"""docs/paper.md covers the paper, and what it names exists."""

import re
from functools import reduce
from pathlib import Path

import discretize as dz
import odesys as od

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "paper.md").read_text("utf-8")
RESULTS = {
    "Lemma": ["2.1", "3.2", "4.1", "4.2"],
    "Proposition": ["3.1"],
    "Theorem": ["3.1", "4.1", "4.2"],
    "Corollary": ["4.1"],
    "Algorithm": ["1", "2", "3"],
    "Figure": ["2.1", "5.1", "5.2", "5.3", "5.4"],
}


def test_every_test_that_it_names_exists():
    source = "\n".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    named = set(re.findall(r"`(test_\w+)`", PAGE))
    assert named
    assert named - set(re.findall(r"^def (test_\w+)", source, re.M)) == set()


def test_every_public_name_that_it_uses_exists():
    names = re.findall(r"`(od|dz)\.([\w.]+)", PAGE)
    assert names
    for package, name in names:
        reduce(getattr, name.split("."), {"od": od, "dz": dz}[package])


def test_every_result_has_a_row_with_a_test():
    for kind, numbers in RESULTS.items():
        for number in numbers:
            assert re.search(rf"^\| {kind} {number}\b.*`test_", PAGE, re.M), (kind, number)
