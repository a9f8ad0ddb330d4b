"""Boundary integrals, growing solutions, holes in a formula, and warnings that apply."""

import numpy as np
import pytest
from scipy import special, stats

from fe2kind_cli import FormulaProblem, InputError, SolveError, solve, solve_problem
from fe2kind_cli.formula.scope import Scope
from fe2kind_cli.quadrature.layout import first_panels
from tests.known import assert_holds, assert_solved, cases_in

LINE, CIRCLE = ["-inf", "inf"], [0, "2*pi"]


@pytest.mark.parametrize("case", cases_in("typed_equations.yaml"))
def test_known_answer(case):
    assert_solved(case)


@pytest.mark.parametrize(("slope", "rho", "sd"), [(1, 0.9, 0.02), (2, -0.7, 0.5)])
def test_the_growth_rate_of_a_weighted_chain(slope, rho, sd):
    solution = solve(f"exp({slope}*x)*normal_pdf(y, {rho}*x, {sd})", LINE, report={"rate": "eigenvalue"})
    assert solution.converged and solution.mass is None
    assert_holds(solution.report["rate"], np.exp((slope / (1 - rho) * sd) ** 2 / 2))


@pytest.mark.parametrize("kernel", ["exp(x^2)*normal_pdf(y, 0.5*x, 1)", "exp(-5*x)*normal_pdf(y, 0.5*x, 1)"])
def test_growth_past_the_range_of_floats_is_named(kernel):
    with pytest.raises(SolveError, match="overflows"):
        solve(kernel, LINE)


def test_an_infinite_price_is_not_passed_off_as_a_finite_one():
    solution = solve("1.2*exp(x)*normal_pdf(y, 0.5*x, 0.3)", LINE, forcing="exp(x)")
    assert "no-positive-solution" in solution.warning_codes


@pytest.mark.slow
def test_a_polygon_gives_the_harmonic_function_inside():
    solution = solve(
        "-im(z'(y)/(z(y) - z(x)))/pi",
        [0, 3],
        forcing="-2*re(exp(z(x)))",
        parameters={"z(t)": "where(t < 1, t, where(t < 2, 1 + (t - 1)*(1i - 1), 1i*(3 - t)))"},
        report={"inside": "-integral(u(x)*im(z'(x)/(z(x) - 0.2 - 0.3i)))/(2*pi)"},
        solver={"tolerance": 1e-4},
    )
    assert solution.converged and solution.warning_codes == ["corner"]
    assert_holds(solution.report["inside"], np.exp(0.2 + 0.3j).real)


@pytest.mark.parametrize(("kernel", "domain"), [("1/(x - y)", [0, 1]), ("1/tan((x - y)/2)", CIRCLE)])
def test_a_principal_value_is_refused(kernel, domain):
    with pytest.raises(InputError, match="principal values"):
        solve(kernel, domain, forcing=1)


def test_a_radial_kernel_has_its_limit_at_the_centre():
    """The Newtonian potential of a ball: u = sin(r)/(r cos 1)."""
    solution = solve("y*(x + y - abs(x - y))/(2*x)", [0, 1], forcing=1, report={"centre": "u(0)"})
    assert solution.converged
    assert_holds(solution.report["centre"], 1 / np.cos(1))
    assert solution(0) == pytest.approx(1 / np.cos(1), rel=1e-9)


def test_a_solution_that_is_rough_at_a_hole_has_values_there_and_can_be_saved(tmp_path):
    """u = sqrt(6x(1 - x)), which is 4e-8 at the last float before 1."""
    kernel = "(min(x, y) - x*y)/sqrt(x*(1 - x)*y*(1 - y))"
    solution = solve(kernel, [0, 1], normalize="l2", report={"left": "u(0)", "right": "u(1)"})
    for name in ("left", "right"):
        assert abs(solution.report[name]["value"]) <= solution.report[name]["error"] < 1e-6
    assert solution([0, 1]) == pytest.approx([0, 0], abs=1e-7)
    solution.save(tmp_path / "out")
    assert np.isfinite(np.loadtxt(tmp_path / "out" / "solution.csv", delimiter=",", skiprows=1)).all()


def test_a_nonlinear_solution_has_a_value_at_a_hole():
    integral = "integral((min(x, y) - x*y)/sqrt(x*(1 - x)*y*(1 - y))*u(y))"
    equation = f"u(x) = 0.75*sqrt(x*(1 - x)) + 0.5*{integral} + 0.1*(u(x)^2 - x*(1 - x))"
    assert solve_problem({"equation": equation, "domain": [0, 1]})([0, 0.5, 1]) == pytest.approx([0, 0.5, 0], abs=1e-7)


def test_a_solution_that_is_infinite_at_a_corner_is_so_there_and_can_be_saved(tmp_path):
    solution = solve("1/(x + y)", [0, 1], forcing="x^-0.1", lam=0.02)
    assert solution.warning_codes == ["corner"]
    assert solution(0) == np.inf and np.isfinite(solution([1e-3, 1])).all()
    solution.save(tmp_path / "out")
    assert np.loadtxt(tmp_path / "out" / "solution.csv", delimiter=",", skiprows=1)[0, 0] > 0


@pytest.mark.parametrize("product", ["0.45*x*u(x)*integral(u(y)/(x + y))", "u(x)*integral(u(y)/(x + y))*0.9*x/2"])
def test_chandrasekhars_equation_as_it_is_printed(product):
    solution = solve_problem({"equation": f"u(x) = 1 + {product}", "domain": [0, 1]}, report={"mass": "integral(u(x))"})
    assert solution.converged and solution.error < 1e-9 and solution(0) == pytest.approx(1)
    assert_holds(solution.report["mass"], (1 - np.sqrt(0.1)) / 0.45)


@pytest.mark.parametrize("power", [1, 0.5])
def test_a_price_in_levels_under_an_autoregression_in_logarithms(power, tmp_path):
    solution = solve("lognormal_pdf(y, 0.8*log(x), 0.1)", [0, "inf"], forcing=f"x^{power}", lam=0.9)
    x, t = np.array([0.05, 1, 3]), np.arange(400)[:, None]
    terms = 0.9**t * x ** (power * 0.8**t) * np.exp((0.1 * power) ** 2 / 2 * (1 - 0.64**t) / 0.36)
    assert solution.converged and solution.warning_codes == ["corner"]
    assert solution(x) == pytest.approx(terms.sum(axis=0), rel=1e-9)
    solution.save(tmp_path / "out")


def test_a_wall_whose_row_diverges_on_one_side_of_the_diagonal_is_a_corner():
    """The chain of Diaconis and Freedman."""
    equation = FormulaProblem(kernel="(x < y)/(2*y) + (x > y)/(2*(1 - y))", domain=[0, 1]).equation()
    assert first_panels(equation).corners == (0, 1)


def test_rounding_in_the_formula_counts_on_points(tmp_path):
    sites = np.random.default_rng(0).uniform([5, 45], [15, 55], (60, 2))
    np.savetxt(tmp_path / "sites.csv", sites, delimiter=",", header="x,y", comments="")
    domain, angles = {"points": tmp_path / "sites.csv"}, {"p": "x*pi/180", "q": "y*pi/180"}
    exact = solve("exp(-12*great_circle(x, y))", domain)
    by_cosines = "exp(-12*acos(min(1, sin(p[1])*sin(q[1]) + cos(p[1])*cos(q[1])*cos(p[0] - q[0]))))"
    rounded = solve(by_cosines, domain, parameters=angles)
    assert exact.error < 1e-12
    assert 1e-10 < abs(rounded.eigenvalues[0] - exact.eigenvalues[0]) < rounded.errors.eigenvalues[0] < 1e-6


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("legendre(7, 0.3)", special.eval_legendre(7, 0.3)),
        ("poisson_pmf(3, 2.5)", stats.poisson.pmf(3, 2.5)),
        ("poisson_pmf(-1, 2.5) + poisson_pmf(0, 0)", 1),
        ("binomial_pmf(3, 10, 0.2)", stats.binom.pmf(3, 10, 0.2)),
        ("binomial_pmf(11, 10, 0.2) + binomial_pmf(10, 10, 1)", 1),
        ("negative_binomial_pmf(4, 2.5, 0.3)", stats.nbinom.pmf(4, 2.5, 0.3)),
        ("great_circle([10, 0], [100, 0])", np.pi / 2),
        ("great_circle([10, 50], [10, 50.0000001])", np.radians(1e-7)),
    ],
)
def test_functions(formula, value):
    assert Scope().number(formula) == pytest.approx(value, rel=1e-7 if value < 1e-6 else 1e-13)


def test_a_renewal_equation_is_not_told_that_it_is_cut_off():
    density = "weibull_pdf({}, 0.5, 1)"
    solution = solve(density.format("x - y"), [0, 2], forcing=density.format("x"), solver={"tolerance": 1e-3})
    assert solution.warnings == []


@pytest.mark.parametrize(
    ("kernel", "domain"),
    [("(min(x, y) - x*y)/(x*(1 - x)*y*(1 - y))", [0, 1]), ("exp(-(x - y)^2)/((1 + x^2)*(1 + y^2))^0.25", LINE)],
)
def test_an_infinite_trace_has_no_shares(kernel, domain, small_budget):
    assert solve(kernel, domain, modes=2, solver={"tolerance": 0.01}).explained is None


@pytest.mark.parametrize(("kernel", "codes"), [("abs(x - y)", []), ("max(0, 1 - (x - y)^2)", ["not-a-covariance"])])
def test_only_what_looks_like_a_covariance_is_told_that_it_is_none(kernel, codes):
    assert solve(kernel, [0, 5], modes=9).warning_codes == codes
