"""`report`, `sensitivity` and `find`, against closed forms and published values."""

import csv
import json
from math import e, exp, log, pi, sqrt
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.stats import norm

from fe2kind_cli import DeclinedError, InputError, SolveError, load, solve, solve_problem
from tests.conftest import DATA, ROOT

LINE = ["-inf", "inf"]
# Its invariant law is normal, with the mean c/(1 - a) = 0.5 and the variance s²/(1 - a²) = 1.
CHAIN = {"kernel": "normal_pdf(x, a*y + c, s)", "domain": LINE, "parameters": {"a": 0.6, "c": 0.2, "s": 0.8}}
PLANE = CHAIN | {"kernel": "prod(normal_pdf(x, a*y + c, s))", "dimension": 2}
# u is twice the standard normal density.
FORCED = {"kernel": "normal_pdf(x, 0.6*y, 0.8)", "domain": LINE, "forcing": "normal_pdf(x, 0, 1)", "lam": 0.5}
STEP = {"kernel": "x*y", "domain": [0, "b"], "forcing": "x > c", "lam": 0.5, "parameters": {"b": 1.0, "c": 0.3}}
CHART = """\
problem:
  parameters: {r: 0.1, L: 3, h: L*sqrt(r/(2 - r)), shift: 0}
  kernel: normal_pdf(y, (1 - r)*x + r*shift, r)
  forcing: 1
  domain: [-h, h]
report: {run_length: u(0)}
"""
DESIGN = CHART + "find: {parameter: L, between: [2, 4], so_that: run_length = 500}\n"
CASES = yaml.safe_load((DATA / "questions.yaml").read_text("utf-8"))


def step_solution(x, b=1.0, c=0.3, lam=0.5):
    return (x > c) + lam * x * (b * b - c * c) / 2 / (1 - lam * b**3 / 3)


def assert_answers(problem, truths, errors=1, relative=1e-8, **more):
    """Each quantity lies within so many of its stated errors of the truth, and that error is small."""
    solution = solve(**problem, report={f"q{index}": formula for index, formula in enumerate(truths)}, **more)
    assert solution.converged, solution.warnings
    for (formula, truth), answer in zip(truths.items(), solution.report.values(), strict=True):
        assert abs(answer["value"] - truth) <= errors * answer["error"] + 2e-15 * abs(truth), formula
        assert answer["error"] <= relative * abs(truth), formula


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_published_values(case):
    solution, expect = solve_problem(case["problem"], "nystrom", **case.get("config", {})), case["expect"]
    close = {"rel": case["tolerance"], "abs": 0}
    assert solution.converged, solution.warnings
    for name, value in expect.get("report", {}).items():
        assert solution.report[name]["value"] == pytest.approx(value, **close)
        assert abs(solution.report[name]["value"] - value) <= solution.report[name]["error"] + 1e-10 * abs(value)
    for name, derivatives in expect.get("sensitivity", {}).items():
        assert {key: solution.sensitivity[name][key] for key in derivatives} == pytest.approx(derivatives, **close)
    assert (solution.found or {}) == pytest.approx(expect.get("found", {}), **close)
    for x, value in expect.get("u", []):
        assert solution(x) == pytest.approx(value, **close)
    if "eigenvalues" in expect:
        truth = np.array(expect["eigenvalues"]) + 1j * np.array(expect.get("eigenvalues_imag", 0))
        np.testing.assert_allclose(solution.all_eigenvalues, truth, atol=case["tolerance"] * abs(truth[0]), rtol=0)


def test_tails_steep_weights_and_nonlinear_integrands_get_their_own_digits():
    truths = {
        "integral(u(x)*(x > 6))": norm.sf(5.5),
        "u(8)": norm.pdf(7.5),
        "integral(exp(4*x)*u(x))": exp(10),
        "-integral(u(x)*log(u(x)))": log(2 * pi * e) / 2,
        "integral((x - mean)^4*u(x))/variance^2": 3,
        "u(mean)*left_u(1)": norm.pdf(0),
    }
    assert_answers(CHAIN, truths)


def test_quantities_in_the_plane():
    assert_answers(PLANE, {"integral(u(x)*(x[0] > 1.5))": norm.sf(1), "u(0.5, 0.5)": 1 / (2 * pi)}, relative=1e-7)
    assert_answers(PLANE, {"integral(u(x)*(norm(x - 0.5) > 2))": exp(-2)}, relative=0.02)


@pytest.mark.parametrize(
    ("solver", "errors"), [({"name": "nystrom", "nodes": 30}, 1), ("wgf", 4), ({"name": "rjmcmc", "paths": 10**6}, 4)]
)
def test_every_solver_reports_with_an_error_that_holds(solver, errors):
    truths = {
        "integral(u(x)*(x > 2))": 2 * norm.sf(2),
        "u(1)": 2 * norm.pdf(1),
        "integral(u(x)^2)": 2 / sqrt(pi),
        "integral((x - mean)^2*u(x))/mass": 1,
    }
    assert_answers(FORCED, truths, errors, 0.03, solver=solver, seed=1)


@pytest.mark.parametrize("formula", ["integral(u(x)*(x > 6))", "integral(u(x)*exp(x^2))"])
def test_particles_doubt_a_quantity_that_few_of_them_decide(formula):
    solution = solve(**FORCED, report={"q": formula}, solver={"name": "wgf", "steps": 100}, seed=1)
    assert not solution.converged and "quantity-unknown" in solution.warning_codes


def test_the_papers_scheme_does_not_pretend_to_know_the_error():
    solution = solve_problem("gaussian-toy", {"name": "wgf", "scheme": "paper"}, 1, report={"q": "u(0)"})
    assert solution.report["q"] == {"value": pytest.approx(norm.pdf(0), rel=0.1), "error": None}


@pytest.mark.parametrize(
    ("problem", "formula", "cause"),
    [
        (STEP, "u(2)", "outside the domain"),
        (STEP, "u(0.5)*bb", "unknown name 'bb'. Did you mean 'b'"),
        (STEP, "u(x)", "function of x"),
        (STEP, "eigenvalue", "has a forcing"),
        (CHAIN, "integral(x)", "diverges"),
        (CHAIN, "integral(u(x)/x^2)", "diverges"),
        (CHAIN, "integral(u(x)*exp(x^2))", "diverges"),
        (PLANE, "integral(u(x)*exp(x[0]^2))", "diverges"),
        ({"kernel": "normal_pdf(x, 0, sqrt(1 + 0.9*y^2))", "domain": LINE}, "integral(x^4*u(x))", "diverges"),
    ],
)
def test_a_quantity_without_a_value_is_refused(problem, formula, cause):
    with pytest.raises(InputError, match=f"report.q: .*{cause}"):
        solve(**problem, report={"q": formula})


def test_a_parameter_keeps_a_name_that_quantities_use_too():
    solution = solve("mass*x*y", [0, 1], forcing="x", parameters={"mass": 1}, report={"q": "mass + u(1)"})
    assert solution.report["q"]["value"] == pytest.approx(2.5)


def test_derivatives_follow_a_moving_wall_and_a_moving_jump():
    solution = solve(**STEP, report={"q": "u(0.9)"}, sensitivity="all")
    for name, key, at in (("b", "b", 1.0), ("c", "c", 0.3), ("lambda", "lam", 0.5)):
        truth = (step_solution(0.9, **{key: at + 1e-6}) - step_solution(0.9, **{key: at - 1e-6})) / 2e-6
        assert solution.sensitivity["q"][name] == pytest.approx(truth, rel=1e-7)
        assert solution.elasticity["q"][name] == pytest.approx(truth * at / step_solution(0.9), rel=1e-7)


@pytest.mark.parametrize(("problem", "axis"), [(CHAIN, ""), (PLANE, "[1]")])
def test_derivatives_of_an_invariant_density(problem, axis):
    report = {"centre": f"mean{axis}", "spread": f"variance{axis}", "tail": f"integral(u(x)*(x{axis} > 2))"}
    found = solve(**problem, report=report, sensitivity="all").sensitivity
    assert found["centre"] == pytest.approx({"a": 1.25, "c": 2.5, "s": 0}, abs=1e-7)
    assert found["spread"] == pytest.approx({"a": 1.875, "c": 0, "s": 2.5}, abs=1e-7)
    assert found["tail"]["c"] == pytest.approx(2.5 * norm.pdf(1.5), rel=1e-7)


def test_the_eigenvalue_of_a_kinked_kernel_by_its_domain():
    solution = solve("min(x, y)", [0, "T"], parameters={"T": 2}, sensitivity=["T"])
    assert solution.elasticity == {"eigenvalue": {"T": pytest.approx(2, rel=1e-8)}}


def test_particles_decline_derivatives_and_complex_equations():
    with pytest.raises(DeclinedError, match="sensitivity"):
        solve(**CHAIN, sensitivity="all", solver="wgf")
    with pytest.raises(DeclinedError, match="complex"):
        solve("1i*x*y", [0, 1], forcing=1, solver="wgf")


def test_find_gives_a_critical_patch_size():
    find = {"parameter": "L", "between": [0.1, 10], "so_that": "eigenvalue = 1"}
    solution = solve("exp(-abs(x - y))", [0, "L"], parameters={"L": 1}, find=find)
    assert abs(solution.found["L"] - pi / 2) <= solution.found_error["L"] + 1e-15 < 1e-8
    assert solution.report is None and solution.equation.domain.high[0] == solution.found["L"]


def test_find_by_particles():
    find = {"parameter": "lambda", "between": [0.1, 0.9], "so_that": "u(0) = 4*normal_pdf(0)"}
    solution = solve(**FORCED, find=find, solver={"name": "wgf", "steps": 100}, seed=1)
    assert abs(solution.found["lambda"] - 0.75) < 4 * solution.found_error["lambda"] < 0.01


@pytest.mark.parametrize(
    ("parameter", "between", "so_that", "cause"),
    [
        ("lambda", [0, 1], "u(0.9) = 50", r"not bracket.*lambda = 0, u\(0.9\) = 1;.*lambda = 1, u\(0.9\) = 1.61425"),
        ("lambda", [2, 5], "u(0.9) = 0", "pole"),
        ("c", [0.1, 0.95], "u(0.5) = 0.6", "jump"),
    ],
)
def test_what_is_no_root_is_not_given_as_one(parameter, between, so_that, cause):
    with pytest.raises(SolveError, match=cause):
        solve(**STEP, find={"parameter": parameter, "between": between, "so_that": so_that})


def test_a_design_table_is_printed_stored_and_resumed(cli):
    result = cli("run", "c.yaml", config=DESIGN + "sweep: {problem.parameters.r: [0.1, 0.5]}\nfigure: [{y: L}]")
    assert result.status == 0 and "2.81430999" in result.out
    rows = list(csv.DictReader(Path("outputs/c/runs.csv").read_text().splitlines()))
    assert [float(row["L"]) for row in rows] == pytest.approx([2.814, 3.071], abs=5e-4)  # Lucas and Saccucci
    assert load("outputs/c", run=2)(0) == pytest.approx(500)
    assert Path("outputs/c/figure.png").exists()
    assert "0 to solve" in cli("run", "outputs/c/config.yaml", "--out", "outputs/c").err
    assert "different config" in cli("run", "c.yaml", "--set", "find.so_that=run_length = 370").err


def test_answers_lead_the_table_and_elasticities_fall(cli):
    lines = cli("run", "c.yaml", config=DESIGN + "sensitivity: [r, L]").out.splitlines()
    assert [line.split()[0] for line in lines[:2] + lines[-2:]] == ["L", "run_length", "L", "r"]
    assert not any(line.startswith(("mass", "variance")) for line in lines)
    assert cli("run", "outputs/c/config.yaml", "--out", "outputs/c").status == 0


def test_a_quantity_does_not_overwrite_a_column(cli):
    cli("run", "c.yaml", config=CHART.replace("run_length", "seed") + "replicates: 2")
    row = next(csv.DictReader(Path("outputs/c/runs.csv").read_text().splitlines()))
    assert row["seed"].isdecimal() and float(row["report.seed"]) == pytest.approx(842.15, rel=1e-4)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("sensitivity: [LL]", "line 7: sensitivity: the problem has no parameter 'LL'"),
        ("find: {parameter: L, between: [2, 4], so_that: run_lenght = 5}", "Did you mean 'run_length'"),
        ("find: {parameter: L, between: [2, 4], so_that: run_length}", "one '='"),
        ("find: {parameter: L, between: [-2, 4], so_that: run_length = 5}", "at L = -2"),
        ("figure: [{y: run_lenght}]", "Did you mean 'run_length'"),
    ],
)
def test_check_finds_a_faulty_question(cli, more, words):
    result = cli("check", "c.yaml", config=CHART + more)
    assert result.status == 2 and words in result.err


def test_the_schema_knows_the_questions(cli):
    assert {"report", "sensitivity", "find"} <= json.loads(cli("schema").out)["properties"].keys()


def test_eval_gives_the_left_eigenfunction(cli):
    """For k = f(x) g(y), u is f and v is g."""
    cli("run", "c.yaml", config="problem: {kernel: 2*x*exp(y), domain: [0, 1]}")
    assert float(cli("eval", "outputs/c", "--left", "--at", 1).out.split(",")[-1]) == pytest.approx(e / 2)


@pytest.mark.parametrize(("more", "run"), [("", []), ("replicates: 2", ["--run", 2])])
def test_a_complex_solution_is_stored_evaluated_and_drawn(cli, more, run):
    config = "problem: {kernel: 1i*x*y, forcing: x, lambda: 1 + 1i, domain: [0, 1]}\nreport: {end: u(1)}\n" + more
    result, truth = cli("run", "c.yaml", "--json", config=config), 1 / (1 - (1j - 1) / 3)
    assert result.runs[0]["report"]["end"]["imag"] == pytest.approx(truth.imag)
    header, row = cli("eval", "outputs/c", "--at", 1, *run).out.split()
    assert header == "x,u,u_imag" and json.loads(f"[{row}]") == pytest.approx([1, truth.real, truth.imag])
    assert cli("plot", "outputs/c").status == 0 and cli("sample", "outputs/c", *run).status == 2


def test_the_slab_of_the_example_loses_no_light(cli):
    record = cli("run", ROOT / "configs/examples/radiative-transfer.yaml", "--json").json
    assert abs(record["report"]["total"]["value"] - 1) < record["report"]["total"]["error"] < 1e-8
