"""`ok` means right: each estimate lies within its stated error, or the status says otherwise."""

import re

import numpy as np
import pytest

from benchmarks import trust
from benchmarks.equations import FAMILIES, equation
from fe2kind_cli import DeclinedError, FormulaProblem, Solution, solve, solve_problem
from fe2kind_cli.quadrature.rules import window_rule
from fe2kind_cli.solvers.verdict import Code, Finding, judge
from tests.conftest import ROOT

LINE = ["-inf", "inf"]
FEW_PARTICLES = {"name": "wgf", "particles": 400, "steps": 200}
SLICE = [number for number in range(100) if equation(number)[1].problem.get("dimension", 1) <= 3]


@pytest.mark.slow
def test_generated_equations_are_right_or_say_that_they_may_not_be(small_budget):
    trials = [trust.trial(number) for number in SLICE]
    assert len({one.family for one in trials}) == len(FAMILIES)
    assert [one for one in trials if one.outcome in (trust.WRONG, trust.REFUSED)] == []
    assert np.mean([one.outcome == trust.RIGHT for one in trials]) >= 0.8


def test_the_generator_rejects_a_wrong_answer():
    _, known = equation(next(number for number in SLICE if equation(number)[0] == "recursion"))
    solution = solve_problem(known.problem)
    assert not trust.faults(known, solution)
    solution.variance = [solution.variance[0] * (1 + 1e-7)]
    assert "variance" in trust.faults(known, solution)


@pytest.mark.parametrize("alpha", [0.9, 0.99])
def test_a_variance_on_a_power_law_tail_has_its_own_error(alpha):
    solution = solve(f"normal_pdf(x, 0, sqrt(1 + {alpha}*y^2))", LINE)
    assert solution.converged
    assert abs(solution.variance[0] - 1 / (1 - alpha)) < solution.errors.variance[0] < 1e-4 / (1 - alpha)


def test_an_infinite_variance_is_said_to_be():
    solution = solve("normal_pdf(x, 0, sqrt(1 + 1.3*y^2))", LINE)
    assert solution.converged and solution.variance is None and solution.mean is not None
    assert solution.warning_codes[0] == "infinite-moment"


def jumping(chance, jump):
    kernel = "(1 - p)*prod(normal_pdf(x, 0.3*y, 1)) + p*prod(normal_pdf(x, 0.3*y + jump, 1))"
    problem = {"kernel": kernel, "parameters": {"p": chance, "jump": jump}, "domain": LINE, "dimension": len(jump)}
    return problem, (1 + chance * (1 - chance) * np.square(jump)) / (1 - 0.3**2)


@pytest.mark.parametrize(("chance", "jump"), [(1e-15, [1e5]), (1e-4, [25, 0])])
def test_a_rare_far_jump_is_solved(chance, jump):
    problem, variance = jumping(chance, jump)
    solution = solve_problem(problem, {"name": "nystrom", "tolerance": 1e-6})
    assert solution.converged
    assert (np.abs(solution.variance - variance) < solution.errors.variance).all()


@pytest.mark.parametrize(("solver", "dimension"), [("nystrom", 3), (FEW_PARTICLES, 1), (FEW_PARTICLES, 6)])
def test_a_jump_that_is_missed_is_seen_and_placed(solver, dimension, small_budget):
    solution = solve_problem(jumping(1e-9, [1e5] + [0] * (dimension - 1))[0], solver, seed=1)
    assert not solution.converged
    place = re.search(r"x = \(?([\d.]+)", solution.warnings[solution.warning_codes.index("unseen-mass")])
    assert float(place[1]) == pytest.approx(1e5, rel=1e-3)


def test_a_rare_far_jump_in_a_value_function_is_followed():
    kernel = "(1 - 1e-10)*normal_pdf(y, 0, 1) + 1e-10*normal_pdf(y, 1e6, 1)"
    assert solve(kernel, LINE, forcing="x^2", lam=0.5)(0) == pytest.approx(101, rel=1e-9)


def wells(m, dimension):
    kernel = "p*prod(normal_pdf(x, m + 0.6*(y - m), 0.8)) + (1 - p)*prod(normal_pdf(x, -m + 0.6*(y + m), 0.8))"
    parameters = {"m": m, "p": "logistic(2*m*sum(y) + log(7/3))"}
    return {"kernel": kernel, "parameters": parameters, "domain": LINE, "dimension": dimension}


@pytest.mark.parametrize(("solver", "dimension"), [("nystrom", 1), ("nystrom", 2), (FEW_PARTICLES, 5)])
def test_wells_that_barely_communicate_are_named(solver, dimension, small_budget):
    solution = solve_problem(wells(12 / np.sqrt(dimension), dimension), solver, seed=1)
    assert not solution.converged and "separate-wells" in solution.warning_codes


@pytest.mark.parametrize("dimension", [1, 2])
def test_wells_that_do_communicate_are_solved(dimension):
    solution = solve_problem(wells(m := 3.5 / np.sqrt(dimension), dimension), {"name": "nystrom", "tolerance": 1e-5})
    assert solution.converged and not solution.warnings
    np.testing.assert_allclose(solution.mean, 0.4 * m, rtol=1e-5)


def test_a_first_eigenfunction_that_is_not_unique_is_not_ok():
    assert not solve("(x < 1) == (y < 1)", [0, 2]).converged


def test_a_cycle_of_three_has_the_eigenvalue_one_first():
    solution = solve("floor(x) == floor(y) + 1 or floor(x) == floor(y) - 2", [0, 3])
    assert solution.converged and solution.eigenvalues == pytest.approx([1]) and solution.mean == pytest.approx([1.5])


def test_two_zeros_between_neighbouring_samples_are_found():
    assert solve("y*y - y + 0.25 < 1e-8", [0, 0.9]).eigenvalues == pytest.approx([2e-4], rel=1e-6)


def test_three_hundred_modes_of_the_brownian_bridge():
    solution = solve("min(x, y) - x*y", [0, 1], modes=300)
    assert solution.converged
    assert (np.abs(solution.eigenvalues - (np.pi * np.arange(1, 301)) ** -2.0) < solution.errors.eigenvalues).all()


@pytest.mark.parametrize("nodes", [150, 299, 300, 400])
def test_the_estimate_on_fixed_nodes_covers_a_rough_growth_kernel(nodes):
    kernel = "where(y < 4, 0.7, 0.5)*lognormal_pdf(x - y, log(1.5 - 0.14*y), 0.3) + (x < 2)*max(0, y - 5)/4"
    truth = solve(kernel, [0, 10])
    fixed = solve(kernel, [0, 10], solver={"name": "nystrom", "nodes": nodes})
    assert truth.converged
    assert abs(fixed.eigenvalues[0] / truth.eigenvalues[0] - 1) < fixed.error
    assert abs(fixed.variance[0] - truth.variance[0]) < fixed.errors.variance[0]


@pytest.mark.slow
def test_a_run_that_cannot_converge_stops_at_its_budget_whatever_the_clock(small_budget):
    first, again = (solve("cos(4000*x*y)", [0, 3], forcing="sin(9000*x^2)") for _ in range(2))
    assert first.warning_codes == ["tolerance-missed"] and "tolerance:" not in first.warnings[0]
    assert (first.details["nodes"], first.error) == (again.details["nodes"], again.error)


def test_nystrom_is_not_advised_above_its_dimensions():
    with pytest.raises(DeclinedError) as refusal:
        solve("cos(sum(x - y))", [0, 3], dimension=6, forcing=1, solver="wgf")
    assert "nystrom" not in str(refusal.value)


@pytest.mark.parametrize(("bounded", "square"), [(False, (4 * np.pi) ** -10), (True, (4 / 3) ** 20)])
def test_the_rule_for_a_square_holds_in_twenty_dimensions(bounded, square):
    problem = {"kernel": 1, "dimension": 20, "domain": [0, 1] if bounded else LINE}
    mean, variance = (2 / 3, 1 / 18) if bounded else (0, 1.01)
    window = np.outer([0, 1] if bounded else [-5, 5], np.ones(20))
    x, weights = window_rule(FormulaProblem(**problem).equation(), window, [mean] * 20, variance * np.eye(20))
    u = (2 * x).prod(axis=0) if bounded else np.exp(-0.5 * (x**2).sum(axis=0)) / (2 * np.pi) ** 10
    assert weights @ u**2 == pytest.approx(square, rel=0.01, abs=0)


def test_one_function_gives_the_status_and_keeps_a_plug_ins_words():
    plain = Solution(equation=None, function=None, window=None, warnings=["Mine."], error=0.5)
    notes = [Finding(Code.CUT_OFF, "Cut."), Finding(Code.NO_POSITIVE_SOLUTION, "Negative.")]
    noted = judge(plain, notes)
    assert (noted.converged, noted.warning_codes) == (True, ["other", "cut-off"])
    doubted = judge(noted, [Finding(Code.UNSEEN_MASS, "Far.")])
    assert (doubted.converged, doubted.warnings) == (False, ["Mine.", "Far."])
    assert plain.converged and plain.warnings == ["Mine."]


def test_every_code_is_documented():
    page = (ROOT / "docs" / "results.md").read_text("utf-8")
    assert [code for code in Code if f"`{code}`" not in page] == []
