import json
from pathlib import Path

import jsonschema
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from fe2kind_cli import InputError
from fe2kind_cli.config.load import parse_plan
from fe2kind_cli.config.schema import config_schema
from fe2kind_cli.results.formats import config_bytes
from tests.conftest import ROOT

CLEAN = "problem:\n  name: gaussian-toy  # café\n  lambda: 0.25\nsolver:\n  name: nystrom\n  nodes: 1000\n"
FORMULA = "problem:\n  kernel: x*y\n  forcing: 1\n  domain: [0, 1]\n"


def plan(text, *overrides):
    return parse_plan(text if isinstance(text, bytes) else text.encode(), Path("c.yaml"), overrides)


@pytest.mark.parametrize(
    "variant",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n  ", "\n\t").replace(": ", ":\t"),
        CLEAN.replace("gaussian-toy", "Gaussian_Toy").replace("nystrom", "Nyström").replace("solver", "Solver"),
        CLEAN.replace("1000", "1e3").replace("0.25", "1/4").replace("lambda", "λ"),
        CLEAN.replace("0.25", "1 − 3×π/(4×π)"),
        f"---\n{CLEAN}...\n",
    ],
)
def test_configs_as_people_write_them(variant):
    assert plan(variant).config == plan(CLEAN).config


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("", 1, "empty"),
        ("- a\n", 1, "mapping"),
        (CLEAN.replace("nodes", "nodse"), 6, "Did you mean 'nodes'"),
        (CLEAN.replace("nystrom", "nystrum"), 5, "Did you mean 'nystrom'"),
        (CLEAN.replace("gaussian", "gausian"), 2, "Did you mean 'gaussian-toy'"),
        (CLEAN + "  rule: trapzoid\n", 7, "Did you mean 'trapezoid'"),
        (CLEAN + "sead: 1\n", 7, "Did you mean 'seed'"),
        (CLEAN + "  nodes: 5\n", 7, "duplicate key 'nodes'"),
        (CLEAN + "  Nodes: 5\n", 7, "given twice"),
        (CLEAN.replace("0.25", "0,25"), 3, "decimal comma"),
        (CLEAN.replace("0.25", "2"), 3, "less than or equal to 1"),
        (CLEAN.replace("1000", "10.5"), 6, "whole number"),
        (CLEAN.replace("1000", "1e7"), 6, "GB of memory"),
        (CLEAN.replace("  lambda", "\tlambda"), 3, "tab"),
        ("problem: gaussian-toy\nsolver: {name: wgf, particles: 1e12}", 2, "GB of memory"),
        ("problem: {name: gaussian-toy, dimension: 100}\nsolver: {nodes: 1000}", 2, "GB of memory"),
        (FORMULA.replace("x*y", "sqrt(x - y)"), 2, "NaN at x = "),
        ("problem: {name: gaussian-toy, lambda: 0,5}", 1, "decimal comma"),
        ("problem: {kernel: normal_pdf(x, y, 1), domain: [0, 1]}", 1, "quotes"),
        ("problem: {kernel: x[0]*y, domain: [0, 1]}", 1, "quotes"),
        (FORMULA.replace("x*y", "2x"), 2, "column 2"),
        (FORMULA.replace("forcing: 1", "forcing: y"), 3, "uses y"),
        (FORMULA.replace("forcing: 1", "forcing: 0"), 3, "eigenproblem"),
        (FORMULA.replace("[0, 1]", "[1, 0]"), 4, "low < high"),
        (FORMULA.replace("[0, 1]", "[0,5, 1,5]"), 4, "decimal comma"),
        (FORMULA + "  parameters:\n    a: b\n    b: a\n", 6, "in a circle: a uses b uses a"),
        (FORMULA + "  parameters: {x: 1}\n", 5, "another name"),
        (FORMULA + "seed: !!python/object/apply:os.getpid []\n", 5, "data only"),
        (FORMULA + "solvers:\n  - wgf\n  - {name: wgf, stpes: 1}\n", 7, "Did you mean 'steps'"),
        (FORMULA + "sweep:\n  problem.lamda: [1, 2]\n", 6, "Did you mean 'lambda'"),
        (FORMULA + "sweep:\n  problem.parameters.a: [1, 2]\n", 6, "no parameter 'a'"),
        (FORMULA + "sweep:\n  lambda: [1, 2]\n", 6, "problem.lambda"),
        (FORMULA + "sweep: {problem.lambda: {from: 0, to: 1, count: 1e9}}", 5, "10000"),
        (FORMULA + "sweep: {a: &r {from: 0, to: 1, count: 999}, b: *r, problem.lambda: a*b}", 5, "limit is 10,000"),
        (FORMULA + "replicates: 1e9", 5, "limit is 200,000"),
        ("a: " + "[" * 5000 + "]" * 5000, 1, "nested"),
        ("a: &a [*a]", 1, "alias"),
        (
            "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]\n" for i in range(9)),
            5,
            "aliases expanded",
        ),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_fault_is_named_with_its_line(text, line, words):
    with pytest.raises(InputError) as error:
        plan(text)
    assert str(error.value).startswith(f"c.yaml, line {line}: ")
    assert words in str(error.value)


def test_a_config_past_the_size_limit(cli):
    result = cli("check", "c.yaml", config=CLEAN + "#" * 300_000)
    assert (result.status, "limit" in result.err) == (2, True)


def test_parameters_may_shadow_what_python_yaml_or_the_functions_reserve(cli):
    names = ["gamma", "beta", "N", "E", "on", "no", "e", "in", "I", "S"]
    text = "problem:\n  parameters:\n" + "".join(f"    {name}: 0.05\n" for name in names)
    text += f"  kernel: ({' + '.join(names)}) * gamma(2)\n  forcing: 1\n  domain: [0, 1]\n"
    assert cli("run", "c.yaml", "--json", config=text).json["mass"] == pytest.approx(2)
    assert cli("run", "outputs/c/config.yaml", "--json", "--out", "again").json["mass"] == pytest.approx(2)


def test_set_changes_one_use_of_an_anchor():
    text = "problem: gaussian-toy\nsolver:\n  name: wgf\n  init: &wide {name: normal, sd: 2}\n  reference: *wide\n"
    solver = plan(text, "solver.init.sd=3").config["solver"]
    assert (solver["init"]["sd"], solver["reference"]["sd"]) == ([3], [2])


def test_set_reaches_bare_names_lists_of_solvers_and_sweeps():
    assert plan("problem: gaussian-toy", "problem.lambda=1/8", "solver.particles=1e3").config["solver"]["name"] == "smc"
    text = "problem: gaussian-toy\nsolvers: [wgf, nystrom]\nsweep: {problem.lambda: [0.1, 0.2]}"
    cases = plan(text, "solver.steps=7", "problem.lambda=0.3", "solvers.1.nodes=9").cases
    assert [(c.problem["lambda"], c.solver.get("steps"), c.solver.get("nodes")) for c in cases] == [
        (0.3, 7, None),
        (0.3, None, 9),
    ]
    with pytest.raises(InputError, match=r"^--set solver.partcles=1: .*Did you mean 'particles'"):
        plan(text, "solver.partcles=1")


def test_ranges_and_ties():
    ties = "solver.particles: N, solver.step_size: 1/solver.particles, solver.nodes: N"
    sweep = f"{{N: {{from: 10, to: 1000, count: 3, scale: log}}, {ties}}}"
    cases = plan(f"problem: gaussian-toy\nsolvers: [wgf, nystrom]\nsweep: {sweep}").cases
    assert [(c.solver["particles"], c.solver["step_size"]) for c in cases[::2]] == [
        (10, 0.1),
        (100, 0.01),
        (1000, 0.001),
    ]
    assert [c.solver["nodes"] for c in cases[1::2]] == [10, 100, 1000]


@pytest.mark.parametrize("path", sorted((ROOT / "configs").rglob("*.yaml")), ids=lambda path: path.stem)
def test_shipped_configs_fit_the_schema_and_survive_being_filled_in(path):
    jsonschema.validate(yaml.safe_load(path.read_text("utf-8")), config_schema())
    first = plan(path.read_bytes())
    assert plan(config_bytes(first.config)).fingerprint == first.fingerprint


def test_the_schema_refuses_a_misspelt_key():
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"problem": "gaussian-toy", "solver": {"name": "wgf", "particle": 3}}, config_schema())


NAMES = """problem solver solvers sweep name label kernel forcing domain lambda parameters dimension modes data init sd
    nodes seed replicates studies figure from to count x problem.lambda solver.steps breakpoints exact columns"""
KEYS = st.sampled_from(NAMES.split())
WORDS = st.sampled_from(["wgf", "nystrom", "gp-ssm", "formula", "gaussian-toy", "normal", "x*y", "inf", "", "1/0"])
VALUES = st.recursive(
    WORDS | st.none() | st.booleans() | st.integers(-1, 3) | st.floats(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=6,
)


def loads_or_raises_our_error(text, *overrides):
    try:
        return bool(plan(text, *overrides).cases)
    except InputError as error:
        return bool(str(error))


@settings(max_examples=600)
@given(
    st.sampled_from([CLEAN, FORMULA, "problem: gp-ssm\nsolvers: [wgf]"]),
    st.lists(KEYS, min_size=1, max_size=2),
    st.booleans(),
    VALUES,
)
def test_any_value_anywhere_loads_or_raises_our_error(text, keys, in_problem, value):
    assert loads_or_raises_our_error(text, f"{'.'.join(['problem'] * in_problem + keys)}={json.dumps(value)}")


@settings(max_examples=600)
@given(
    st.integers(0, len(CLEAN)), st.binary(max_size=4) | st.text("{}[]:,-&*!|>'\"#\n\t ?<", max_size=5).map(str.encode)
)
def test_any_damage_loads_or_raises_our_error(place, damage):
    assert loads_or_raises_our_error(CLEAN.encode()[:place] + damage + CLEAN.encode()[place + 1 :])
