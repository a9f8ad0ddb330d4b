"""Equations typed whole: linear ones, nonlinear ones, which solution is given, and their branches."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

from benchmarks import trust
from fe2kind_cli import DeclinedError, InputError, SolveError, load, solve, solve_problem
from tests.known import assert_holds, assert_solved, cases_in

BRATU = "u(x) = a*integral((min(x, y) - x*y)*exp(u(y)))"
BRATU_FOLD = 3.513830719125
CROWDING = "u(x) = a*integral(u(y)/(1 + u(y)))"  # on a domain of size 1, u = a - 1
CONFIG = f"problem:\n  parameters: {{a: 3}}\n  equation: {BRATU}\n  domain: [0, 1]\nreport: {{middle: u(0.5)}}\n"


def bratu(a=3, **settings):
    return solve(equation=BRATU, domain=[0, 1], parameters={"a": a}, report={"middle": "u(0.5)"}, **settings)


def bratu_middle(a):
    angle = optimize.brentq(lambda t: t - np.sqrt(2 * a) * np.cosh(t / 4), 0, 4.79, xtol=1e-15)
    return 2 * np.log(np.cosh(angle / 4))


@pytest.mark.parametrize("case", cases_in("nonlinear_equations.yaml"))
def test_known_answer(case):
    assert_solved(case)


@pytest.mark.slow
def test_generated_equations_are_right():
    trials = [trust.trial(number, 0, trust.NONLINEAR) for number in range(16)]
    assert [one for one in trials if one.outcome != trust.RIGHT] == []


def test_a_linear_equation_is_the_one_that_its_parts_give(cli):
    whole = "u(x) - integral(u(y)/(1 + (x - y)^2))/pi = 1"
    solution = solve(equation=whole, domain=[-1, 1])
    assert solution.character is None and solution(0.0) == pytest.approx(1.919031993127, rel=1e-11)
    sampled = solve(equation=whole, domain=[-1, 1], solver={"name": "smc", "particles": 300}, seed=1)
    assert sampled(0.0) == pytest.approx(1.919, rel=0.03)
    assert (
        "k(x, y)   0.3183098862"
        in cli("check", "c.yaml", config=f"problem:\n  equation: {whole}\n  domain: [-1, 1]").out
    )


@pytest.mark.parametrize(
    ("domain", "size"),
    [
        ([0, 2], 2),
        ([[0, 1], [0, 2]], 2),
        ({"integers": [1, 3]}, 3),
        pytest.param({"box": [[0, 1], [0, 1]], "where": "x[0] + x[1] < 1"}, 0.5, marks=pytest.mark.slow),
    ],
)
def test_the_unstable_zero_is_left_on_each_domain(domain, size):
    solution = solve(equation=CROWDING, domain=domain, parameters={"a": 3}, report={"total": "integral(u(x))"})
    assert solution.converged and solution.character["stable"]
    assert_holds(solution.report["total"], size * (3 * size - 1), 1e-3)


def test_a_stable_zero_is_called_trivial():
    solution = solve(equation=CROWDING, domain=[0, 1], parameters={"a": 0.9})
    assert solution.converged and solution(0.5) == 0 and solution.warning_codes == ["trivial"]


def test_a_start_leads_to_the_unstable_solution_near_it():
    assert bratu().character["stable"]
    upper = bratu(start="2*sin(pi*x)")
    assert upper.converged and upper.warning_codes == ["unstable"] and upper.character["stable"] is False


def test_a_symmetry_makes_a_family():
    solution = solve(
        equations=["f(x) = exp(3*integral(cos(x - y)*f(y)))/Z", "integral(f(y)) = 1"],
        states={"f": ["-pi", "pi"], "Z": "discrete"},
    )
    assert solution.converged and solution.character["family"] and "one-of-a-family" in solution.warning_codes


@pytest.mark.parametrize(
    ("equation", "seen"),
    [(BRATU.replace("a*", "3.6*"), "fold"), ("u(x) = integral(2*u(y) + tanh(u(y)))", "without bound")],
)
def test_no_solution_says_what_was_seen(equation, seen):
    with pytest.raises(SolveError, match=seen):
        solve(equation=equation, domain=[0, 1])


def test_derivatives_and_a_search():
    slope = (bratu_middle(3 + 1e-5) - bratu_middle(3 - 1e-5)) / 2e-5
    assert bratu(sensitivity=["a"]).sensitivity["middle"]["a"] == pytest.approx(slope, rel=1e-6)
    found = bratu(find={"parameter": "a", "between": [1, 3], "so_that": f"middle = {bratu_middle(2)}"})
    assert abs(found.found["a"] - 2) <= found.found_error["a"] < 1e-7


@pytest.mark.parametrize("solver", ["smc", "wgf", "rjmcmc"])
def test_particles_decline(solver):
    with pytest.raises(DeclinedError, match="rests on a linear equation"):
        bratu(solver=solver)


def test_a_sweep_is_stored_and_evaluated(cli):
    runs = cli("run", "c.yaml", "--json", "--no-figure", config=CONFIG + "sweep: {problem.parameters.a: [1, 2]}").runs
    for index, (run, a) in enumerate(zip(runs, (1, 2), strict=True), 1):
        assert_holds(run["report"]["middle"], bratu_middle(a))
        assert load("outputs/c", index)(0.5) == pytest.approx(bratu_middle(a), rel=1e-9)
    assert cli("plot", "outputs/c", "--kernel", "--run", 1).status == 2


@pytest.mark.slow
def test_a_branch_is_followed_round_its_fold(cli):
    record = cli("run", "c.yaml", "--json", config=CONFIG + "follow: {parameter: a, between: [2, 4]}").json
    assert abs(record["critical"][0] - BRATU_FOLD) <= record["critical_errors"][0] + 1e-12 < 1e-7
    assert record["critical_kinds"] == ["fold"] and Path("outputs/c/solution.png").exists()
    rows = list(csv.DictReader(Path("outputs/c/branch.csv").read_text().splitlines()))
    assert rows[0]["stable"] != rows[-1]["stable"] and float(rows[-1]["a"]) == pytest.approx(2)
    assert float(rows[0]["middle"]) == pytest.approx(bratu_middle(2), rel=1e-5)


def test_a_branch_point_is_where_zero_turns_unstable():
    follow = {"parameter": "a", "between": [0.5, 2]}
    solution = solve(equation=CROWDING, domain=[0, 1], parameters={"a": 2}, follow=follow)
    assert solution.critical == pytest.approx([1], abs=1e-8) and solution(0.5) == pytest.approx(1)


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        ("equation: u(x) = 1 + integral(exp(-y)*u(x - y)^2)", "only at x or at y"),
        ("equation: u(x) = y + integral(u(y)^2)", "outside an integral"),
        ("equation: integral(u(y)^2) = x", "first kind"),
        ("equation: u(x) = integral(u(y))\n  kernel: 1", "kernel"),
        ("kernel: u(y)^2", "equation"),
    ],
)
def test_a_mistake_is_named_with_its_line(cli, problem, words):
    result = cli("run", "c.yaml", config=f"problem:\n  {problem}\n  domain: [0, 1]")
    assert result.status == 2 and words in result.err and "line" in result.err


def test_each_state_needs_one_equation():
    with pytest.raises(InputError, match="equation"):
        solve(equations=["f(x) = integral(f(y)^2)"], states={"f": [0, 1], "g": [0, 1]})


def test_a_value_that_is_not_discounted_is_said_to_grow_without_bound():
    with pytest.raises(SolveError, match="without bound"):
        solve_problem({"equation": "u(x) = max(x, 1.05*integral(u(y)))", "domain": [0, 1]})


def test_stopping_in_levels_is_stopping_in_logarithms():
    in_levels = "u(x) = max(x, 0.9*integral(u(y)*lognormal_pdf(y, 0.8*log(x), 0.2)))"
    in_logs = "u(x) = max(exp(x), 0.9*integral(u(y)*normal_pdf(y, 0.8*x, 0.2)))"
    first = solve_problem({"equation": in_levels, "domain": [0, "inf"]})
    second = solve_problem({"equation": in_logs, "domain": ["-inf", "inf"]})
    assert first.converged and first(0.3) == pytest.approx(second(np.log(0.3)), rel=1e-9)
