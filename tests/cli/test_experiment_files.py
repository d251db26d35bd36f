import codecs
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import odesys as od
from odesys_cli import _defaults, _experiment, _toml, main

LEAST = 'minimize = "x1^2/2 + 3*(x2 - 1)^2/2"\nsubject_to = ["x2 - x1 <= 0"]\nx0 = [-0.5, 1.0]\n'
VERSION_1 = Path(__file__).with_name("version1.toml")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "experiment.toml"

    def read(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return _experiment.read(path)

    return read


def test_a_version_1_file_opens():
    experiment = _experiment.read(VERSION_1)
    flow, problem = experiment.flow, experiment.flow.problem
    assert (experiment.title, experiment.t_span, experiment.step) == ("Every key", (1, 2), 0.02)
    assert (experiment.x0.tolist(), experiment.v0.tolist()) == ([0.5, 0.25], [0.1, -0.2])
    assert problem.objective([2, 3]) == 8
    assert problem.constraints([2, 3]).tolist() == [1, -8]
    assert problem.x_star.tolist() == [0.75, 0.75]
    assert (flow.geometry.radius, flow.schedule.weight(2), flow.barrier.s) == (3, 4, 0.01)
    options = {"method": "RK45", "rtol": 1e-9, "atol": 1e-11, "max_seconds": 600, "check": True}
    assert experiment.options == options
    assert [(repr(r.scheme), r.step, r.steps) for r in experiment.schemes] == [
        ("AGM1(growth=3)", None, 8),
        ("AGM2(eta=0.01)", 0.05, None),
        ("GM()", None, None),
        ("Leapfrog()", None, None),
    ]


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + LEAST.encode(),
        LEAST.encode("utf-16"),
        codecs.BOM_UTF16_BE + LEAST.encode("utf-16-be"),
        LEAST.encode("utf-16-le"),
        LEAST.encode("utf-32"),
        LEAST.replace("\n", "\r\n"),
        LEAST.replace("\n", "\r"),
        LEAST.replace("minimize", "MINIMIZE").replace("subject_to", "Subject-To"),
        LEAST.replace("[-0.5, 1.0]", '["−1/2", " 1e0 "]'),
        LEAST.replace("[-0.5, 1.0]", "{ x2 = 1, x1 = -0.5 }"),
        LEAST.replace('["x2 - x1 <= 0"]', '"x₂ − x₁ ≤ 0"'),
        LEAST + f'title = "{"[" * 50}"  # {"{" * 50}',
        LEAST.replace(" ", "\N{NO-BREAK SPACE}"),
        LEAST + 'title = ""\ngeometry = "ｅｕｃｌｉｄｅａｎ"',
    ],
    ids=range(14),
)
def test_forms_of_one_file(read, content):
    experiment = read(content)
    assert experiment.x0.tolist() == [-0.5, 1]
    assert experiment.flow.problem.objective([2, 3]) == 8
    assert experiment.flow.problem.constraints([2, 3]).tolist() == [1]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ('geometry = "Euclidean"', "Euclidean()"),
        ("geometry = { metric = [[2, 0], [0, 1]] }", "Euclidean(metric=[[2.0, 0.0], [0.0, 1.0]])"),
        ('geometry = { Type = "BALL", Radius = "3" }', "Ball(radius=3)"),
        (
            'geometry = { lower = -2, upper = [2, "inf"] }',
            "Box(lower=[-2.0, -2.0], upper=[2.0, inf])",
        ),
        ("schedule = { p = 2 }", "Polynomial(p=2)"),
        ('schedule = { kind = "exponential", p = 0.5 }', "Exponential(p=0.5)"),
        ('schedule = { beta = "t", alpha = "1" }', "Schedule(beta=t, alpha=1)"),
        ('barrier = "moving"', "MovingBarrier()"),
        ("barrier = { c = 10, s = 2 }", "FixedBarrier(c=10, s=2)"),
    ],
)
def test_parts(read, line, expected):
    assert repr(getattr(read(LEAST + line).flow, line.split()[0])) == expected


@pytest.mark.parametrize(
    ("name", "kind"),
    [('"simplex"', od.Simplex), ('"orthant"', od.Orthant), ('{ h = "-log(u)" }', od.Mirror)],
)
def test_geometries_of_positive_points(read, name, kind):
    assert (
        type(read(f'minimize = "a*a + b*b"\nx0 = [0.5, 0.5]\ngeometry = {name}').flow.geometry)
        is kind
    )


def test_schemes_get_labels_of_their_own(read):
    schemes = 'schemes = ["gm", "GM", { name = "GM", step = 0.1 }, { name = "GM", steps = 9 }]'
    labels = [request.label for request in read(LEAST + schemes).schemes]
    assert labels == ["GM", "GM (2)", "GM, step 0.1", "GM, own weights"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "minimize is missing"),
        (LEAST.replace("minimize", "minimise"), "did you mean minimize?"),
        (LEAST.replace("minimize", "maximize"), 'write minimize = "-('),
        (LEAST.replace("subject_to", "constraints"), "did you mean subject_to?"),
        (LEAST + "X0 = [1, 2]", "x0 is given twice"),
        (LEAST + "x0 = [1, 2]", "Give each key once"),
        (LEAST + "novelty = 1\nversion = 2", "upgrade"),
        (LEAST + 'geometry = "simplx"', "did you mean simplex?"),
        (LEAST + 'geometry = "ball"', "ball needs radius"),
        (LEAST + 'geometry = "Ball(3)"', "parameters in a table"),
        (LEAST + 'geometry = { name = "ball", radus = 3 }', "did you mean radius?"),
        (LEAST + 'schemes = [{ name = "GM", step = 0.1, steps = 5 }]', "give one"),
        (LEAST + "schemes = [{ step = 0.1 }]", "needs a name"),
        (LEAST + 'step = "0,01"', "decimal point"),
        (LEAST + "step = true", "must be a number, not true"),
        (LEAST + "step = nan", "must be a number"),
        (LEAST + "step = 2024-01-02", "must be a number"),
        (LEAST + "step = -1", "must be positive"),
        (LEAST + "step = .5", "digits on both sides"),
        (LEAST + "step = " + "9" * 5000, "thousands of digits"),
        (LEAST + "step = 0x" + "f" * 5000, "huge whole number"),
        (LEAST + "t_span = [0, 1e9]\nstep = 1e-9", "For AGM1: This run would take"),
        (LEAST + "t_span = [5, 6]", "bad.toml: x0 is outside the barrier"),
        (LEAST + "t_span = 30", "a start and an end"),
        (LEAST + "title = “quoted”", "straight quotes"),
        (LEAST + "[parameters]\nk = 1\nstep = 0.1", "above the first [header]"),
        (LEAST.replace("1.0]", "1, 0]"), "one for each of x1, x2"),
        (LEAST.encode() + "# café".encode("cp1252"), "Line 4 is not UTF-8"),
        (LEAST + "#" * _toml.MOST_BYTES, "larger than 1,000,000 bytes"),
        ("x0 = " + "[" * 400_000 + "]" * 400_000, "nested more than 10 deep"),
        ("a." * 400_000 + "a = 1", "nested more than 10 deep"),
        ('"a".' * 200_000 + "a = 1", "nested more than 10 deep"),
    ],
    ids=lambda value: str(value[-24:]),
)
def test_refusals_name_the_cause(tmp_path, capsys, content, message):
    path = tmp_path / "bad.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    assert main(["run", str(path), "--out", str(tmp_path / "out")]) == 2
    error = capsys.readouterr().err
    assert message in error and "bad.toml" in error and error.count("\n") == 1
    assert not (tmp_path / "out").exists()


VALUES = st.recursive(
    st.sampled_from(["1", "-0.5", "inf", "true", '""', '"x1"', '"ball"', '"GM"', "07:32:00"]),
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | st.builds("{{ {} = {} }}".format, st.sampled_from(["name", "p", "x1", "metric"]), inner)
    ),
    max_leaves=4,
)


@pytest.mark.filterwarnings("ignore::odesys.OdesysWarning")
@pytest.mark.parametrize("key", _experiment.KEYS)
@given(value=VALUES)
def test_any_value_is_read_or_refused(read, key, value):
    lines = {"minimize": '"x1^2"', "x0": "[1]", key: value}
    try:
        assert read("\n".join(map(" = ".join, lines.items()))).x0.shape == (1,)
    except od.InputError as error:
        assert str(error)


@pytest.mark.parametrize(
    "content",
    [
        'minimize = "1e-4*(x - 3)^2"\nx0 = [0]',
        'minimize = "1e6*(x - 3)^2"\nx0 = [0]',
        'minimize = "(x - 3)^2"\nsubject_to = "x <= 4"\nx0 = [9]\nschedule = "exponential"',
    ],
)
def test_default_span_and_step_follow_the_problems_scale(read, content):
    experiment = read(content)
    solution = od.simulate(experiment.flow, experiment.x0, _defaults.span(experiment), rtol=1e-6)
    np.testing.assert_allclose(solution.x[-1], 3, atol=0.15)
    assert np.ptp(solution.t) / _defaults.step(experiment, solution) < 30_000
