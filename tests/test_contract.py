"""What holds for every registered problem and solver, and the mistakes that each must catch."""

import numpy as np
import pytest

import fe2kind_cli
from fe2kind_cli import DeclinedError, InputError, SolveError, solve, solve_problem
from fe2kind_cli.registry import PROBLEMS, SOLVERS
from tests.conftest import shell

QUICK = {"smc": {"particles": 300, "steps": 100}, "wgf": {"particles": 300, "steps": 100}, "rjmcmc": {"paths": 50_000}}
LINE = ["-inf", "inf"]


def quick(name):
    return {"name": name} | QUICK.get(name, {})


FLOW = {"name": "wgf", "scheme": "balanced"}


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS.names())
@pytest.mark.parametrize("problem", [name for name in PROBLEMS.names() if name != "formula"])
def test_a_solver_declines_with_a_reason_or_solves_repeatably(problem, solver):
    if reason := SOLVERS[solver]().decline(PROBLEMS[problem]().equation()):
        with pytest.raises(DeclinedError, match="forcing"):
            solve_problem(problem, solver)
        assert "nystrom" in reason
        return
    first, again = (solve_problem(problem, quick(solver), seed=5) for _ in range(2))
    x = np.linspace(-1, 1, 6).reshape(2, 3)
    np.testing.assert_array_equal(first(x), again(x))
    np.testing.assert_allclose(first(x), solve_problem(problem, "nystrom")(x), rtol=0.15)
    assert first.residual < 0.05
    assert (first.stderr is None) != (first.error is None)


@pytest.mark.parametrize("solver", SOLVERS.names())
@pytest.mark.parametrize("dimension", [1, 2])
def test_callables_stand_in_for_formulas(solver, dimension):
    def kernel(x, y):
        return x * y if dimension == 1 else np.prod(x * y, axis=-1)

    settings = quick(solver) | ({"paths": 20_000} if solver == "rjmcmc" else {})
    solution = solve(kernel, [0, 1], forcing=lambda x: 1.0, dimension=dimension, solver=settings, seed=1)
    assert solution.mass == pytest.approx(1 + 0.25**dimension / (1 - 3.0**-dimension), rel=0.05)


@pytest.mark.parametrize(
    ("solver", "problem", "words"),
    [
        *[(solver, problem, words) for solver in QUICK for problem, words in [
            ({"kernel": "cos(5*(x - y))", "forcing": 1, "domain": [0, 1]}, "negative"),
            ({"kernel": 1, "forcing": "x - 0.5", "lambda": 0.5, "domain": [0, 1]}, "negative"),
            ({"kernel": "normal_pdf(x, y/2, 1)", "forcing": 1, "lambda": 0.5, "domain": LINE}, "not a density"),
        ]],
        ("wgf", {"name": "karhunen-loeve-exp", "modes": 2}, "first mode"),
        (FLOW, {"kernel": "where(y < x, 1, 0.5)", "forcing": 1, "domain": [0, 1]}, "jumps"),
        (FLOW, {"kernel": "1 + (norm(x - y) < 0.5)", "domain": [0, 1], "dimension": 3}, "jumps"),
    ],
)  # fmt: skip
def test_monte_carlo_declines_and_names_nystrom(solver, problem, words):
    with pytest.raises(DeclinedError, match=f"{words}.*nystrom"):
        solve_problem(problem, solver)


def test_a_continuous_where_is_no_jump():
    solution = solve("where(x < y, x, y)", [0, 1], solver=quick("wgf"), seed=1)
    assert solution.eigenvalues[0] == pytest.approx(4 / np.pi**2, rel=0.02)


@pytest.mark.parametrize("lam", [1.02, 1.5, 30])
def test_no_positive_solution(lam):
    problem = {"kernel": 1, "forcing": 1, "lambda": lam, "domain": [0, 1]}
    for solver in QUICK:
        with pytest.raises(SolveError, match=r"no positive solution.*diverges.*nystrom"):
            solve_problem(problem, solver, seed=1)
    solution = solve_problem(problem, "nystrom")
    assert solution(0.5) == pytest.approx(1 / (1 - lam))
    assert "no positive solution" in solution.warnings[0]


@pytest.mark.parametrize(
    "problem",
    [
        {"kernel": "cos(x - y)", "forcing": 3, "lambda": "2/pi", "domain": [0, "pi"]},
        {"kernel": "min(x, y)", "forcing": "x", "lambda": "pi^2/4", "domain": [0, 1]},
        {"kernel": 1, "forcing": "x - 0.5", "domain": [0, 1]},  # solvable, but not uniquely
        {"kernel": 1, "forcing": 1, "domain": [0, 1], "dimension": 2},
    ],
)
def test_resonance(problem):
    with pytest.raises(SolveError, match="is an eigenvalue"):
        solve_problem(problem, "nystrom")


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        ({"kernel": "normal_pdf(y, 0.8*x, 1)", "domain": [-12, 12]}, "swapped"),
        ({"kernel": "prod(normal_pdf(y, 0.5*x, 1))", "domain": [-5, 5], "dimension": 2}, "swapped"),
        (
            {"kernel": "normal_pdf(y, 0.6*x, 0.8)", "forcing": "0.9*normal_pdf(x)", "lambda": 0.1, "domain": LINE},
            "swapped",
        ),
        ({"kernel": "normal_pdf(x, 0.8*y, 1)", "domain": [-2, 2]}, "cuts off"),
        ({"kernel": "laplace_pdf(x, 0.8*y, 1)", "domain": [-2, "inf"]}, "cuts off"),
        ({"kernel": "normal_pdf(x, 0.8*y, 1)", "domain": [-12, 12]}, None),
        ({"kernel": "normal_pdf(y, x/2, 0.5)", "forcing": 1, "domain": [-1, 1]}, None),  # a run length
    ],
)
def test_mistakes_with_markov_kernels(problem, words):
    warnings = solve_problem(problem).warnings
    assert words in " ".join(warnings) if words else not warnings


@pytest.mark.parametrize("solver", SOLVERS.names())
@pytest.mark.parametrize(("kernel", "forcing"), [("sqrt(x - y)", 1), (0.5, "log(x - 0.01)")])
def test_a_formula_that_is_nan_in_the_domain(solver, kernel, forcing):
    with pytest.raises(InputError, match="NaN at x = "):
        solve(kernel, [0, 1], forcing=forcing, solver=solver)


def test_every_public_name_exists():
    assert all(hasattr(fe2kind_cli, name) for name in fe2kind_cli.__all__)


PLUG_IN = '''
import numpy as np
from fe2kind_cli import FormulaProblem, KernelSum, Problem, Solution, Solver

class Flat(Problem):
    """A constant kernel."""
    height: float = 0.5

    def equation(self):
        return FormulaProblem(kernel=self.height, forcing=1, domain=[0, 1]).equation()

class Midpoint(Solver):
    """One node."""

    def solve(self, equation, context):
        node = np.array([[0.5]])
        value = equation.forcing(node) / (1 - equation.kernel(node, node))
        function = KernelSum(node, value[:, None])
        return Solution(equation=equation, function=function, window=np.array([[0.0], [1.0]]), mass=float(value[0]))
'''


def test_other_packages_add_problems_and_solvers(tmp_path, monkeypatch):
    (tmp_path / "extras.py").write_text(PLUG_IN)
    (record := tmp_path / "extras-1.dist-info").mkdir()
    (record / "METADATA").write_text("Name: extras\nVersion: 1\n")
    (record / "entry_points.txt").write_text(
        "[fe2kind.problems]\nflat = extras:Flat\nbroken = nowhere:Nothing\n"
        "[fe2kind.solvers]\nmidpoint = extras:Midpoint\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    config = b"problem: {name: flat, height: 0.75}\nsolver: midpoint"
    assert shell("run", "-", "--json", "--out", tmp_path / "out", input=config).json["mass"] == 4
    listing = shell("list")
    assert "midpoint" in listing.out and "'broken' is installed but cannot be loaded" in listing.err
