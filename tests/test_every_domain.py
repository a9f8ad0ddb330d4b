"""Every kind of question on every kind of domain, against answers that are known without fe2kind."""

import numpy as np
import pytest
from scipy.special import erfc

from benchmarks import trust
from benchmarks.equations.models import DOMAINS
from benchmarks.equations.questions import QUESTIONS, ask
from fe2kind_cli import InputError, solve, solve_problem

LINE, SQUARE = ["-inf", "inf"], [[0, 1], [0, 1]]
IN_SPACE = ("cube", "space")
# On these a question takes seconds, so each gets a jump, a kink or a peak. The benchmark `trust` asks them all.
COSTLY = {
    "cube": ["peak"],
    "space": ["strike"],
    "plane": ["ball", "peak", "half_space", "strike", "level_set"],
    "whole numbers and a plane": ["half_space"],
    "states on a plane": ["peak", "strike", "level_set"],
}
PAIRS = [
    pytest.param(domain, question, marks=[pytest.mark.slow] * (domain in COSTLY))
    for domain in DOMAINS
    for question in COSTLY.get(domain, QUESTIONS)
]


@pytest.mark.parametrize(("domain", "question"), PAIRS)
def test_a_quantity_and_its_derivatives_are_right(domain, question, tmp_path):
    seed = 2 if domain == "points" else 1  # so that the ball holds a site: an integral of nothing is never `ok`
    asked = ask(domain, question, np.random.default_rng(seed), tmp_path)
    solution = solve_problem(asked.problem, report=asked.report, sensitivity=["b", "p"])
    assert solution.converged
    assert not trust.question_faults(asked, solution)
    assert solution.report["q"]["error"] <= (1e-2 if domain in IN_SPACE else 1e-4) * asked.value


@pytest.mark.parametrize("domain", [name for name in DOMAINS if name not in IN_SPACE])
def test_the_plain_questions_agree_with_the_record(domain, tmp_path):
    model = DOMAINS[domain][0](np.random.default_rng(1), tmp_path)
    whole = model.u.replace("old(x)", "(old(x) + young(x))/2") if "states" in model.problem else model.u
    point = [*np.ravel(model.problem["domain"]["points"][0])] if domain == "points" else [0.3] * model.dimension
    at_point = model.u.replace("(x)", f"({[*map(float, point), *[1] * (model.copies > 1)]})")
    solution = solve_problem(model.problem, report={"value": at_point, "total": f"integral({whole})/mass"})
    value, total = solution.report["value"], solution.report["total"]
    assert abs(value["value"] - model.height(model.b, np.linalg.norm(point))) <= value["error"] + 1e-13 < 1e-4
    share = 0.5 if "states" in model.problem else 1
    scale = 1 if "forcing" in model.problem else model.copies / share
    assert abs(total["value"] - share * scale) <= total["error"] + 1e-13 < 1e-4


def test_the_generator_rejects_a_wrong_derivative(tmp_path):
    asked = ask("interval", "strike", np.random.default_rng(0), tmp_path)
    solution = solve_problem(asked.problem, report=asked.report, sensitivity=["b", "p"])
    solution.sensitivity["q"]["p"] *= 1.01
    assert list(trust.question_faults(asked, solution)) == ["dq/dp"]


def assert_right(solution, truth, accuracy):
    (answer,) = solution.report.values()
    assert solution.converged
    assert abs(answer["value"] - truth) <= answer["error"] + 1e-14 * truth < accuracy * truth


def ways(kernel, domain, **more):
    """An equation by itself, and as a system of one state."""
    forcing = {"forcing": {"a": more["forcing"]}} if "forcing" in more else {}
    system = {"states": {"a": domain}, "kernel": {"a from a": kernel}} | forcing
    return [(dict(kernel=kernel, domain=domain, **more), "u"), (system, "a")]


def normal_cdf(z):
    return erfc(-z / np.sqrt(2)) / 2


EXPONENTIAL_MOMENTS = [
    ("normal_pdf(x, 0.5*y, 1)", [LINE], "exp(3*x)", np.exp(6)),
    ("normal_pdf(x, 0.99*y, 1)", [LINE], "exp(x)", np.exp(0.5 / (1 - 0.99**2))),
    ("normal_pdf(x, 0.6*y, 0.8)", [LINE], "exp(x^2/4)", np.sqrt(2)),
    ("normal_pdf(x, 0.6*y, 0.8)", [LINE], "max(exp(x) - 1, 0)", np.exp(0.5) * normal_cdf(1) - 0.5),
    ("laplace_pdf(x, 0.5*y, 1)", [LINE], "exp(0.8*x)", np.prod(1 / (1 - 0.64 * 0.25 ** np.arange(40)))),
    ("exp(-x)", [[0, "inf"]], "exp(0.9*x)", 10),
    ("(x > 0)*(x < 1)", [LINE], "exp(x)", np.e - 1),
    ("prod(normal_pdf(x, 0.6*y, 0.8))", [LINE, LINE], "exp(x[0] + x[1])", np.e),
]


@pytest.mark.parametrize("way", [0, 1])
@pytest.mark.parametrize(("kernel", "domain", "weight", "truth"), EXPONENTIAL_MOMENTS)
def test_an_exponential_moment(kernel, domain, weight, truth, way):
    problem, u = ways(kernel, domain)[way]
    assert_right(solve_problem(problem, report={"m": f"integral({weight}*{u}(x))"}), truth, 1e-6)


@pytest.mark.parametrize(
    ("kernel", "weight"), [("laplace_pdf(x, 0, 1)", "exp(x)"), ("normal_pdf(x, 0.6*y, 0.8)", "exp(x^2)")]
)
def test_an_exponential_moment_that_does_not_exist_is_refused(kernel, weight):
    with pytest.raises(InputError, match="diverges"):
        solve(kernel, LINE, report={"m": f"integral({weight}*u(x))"})


@pytest.mark.parametrize("way", [0, 1])
@pytest.mark.parametrize("point", [[9], [4, -3]])
def test_the_left_eigenfunction_is_right_far_from_the_bulk(point, way):
    problem, u = ways("prod(normal_pdf(x, 0.5*y, 0.6))", [LINE] * len(point))[way]
    assert_right(solve_problem(problem, report={"v": f"left_{u}({point})"}), 1, 1e-6)


@pytest.mark.slow
def test_eval_of_the_left_eigenfunction_is_right_or_warns(cli, request):
    cli(
        "run",
        "c.yaml",
        config="problem: {kernel: 'prod(normal_pdf(x, 0.5*y, 0.1))', domain: [-inf, inf], dimension: 2}",
    )

    def left_at(point):
        result = cli("eval", "outputs/c", "--left", "--at", point)
        return float(result.out.splitlines()[-1].split(",")[-1]), result.err

    assert left_at("2,0") == (pytest.approx(1, abs=1e-6), "")
    request.getfixturevalue("small_budget")
    assert "arning" in left_at("300,0")[1]


@pytest.mark.parametrize("way", [0, 1])
@pytest.mark.parametrize("dimension", [1, 2])
def test_a_solution_that_does_not_decay_says_where_it_holds(dimension, way):
    problem, name = ways("0.9*prod(normal_pdf(y, 0.8*x, 1))", [LINE] * dimension, forcing="sum(x^2)")[way]
    solution, state = solve_problem(problem), {"state": name} if way else {}
    x = np.outer(np.geomspace(0.1, 1e4, 40), np.ones(dimension)).squeeze()
    slope = 1 / (1 - 0.9 * 0.8**2)
    truth = dimension * slope * (np.geomspace(0.1, 1e4, 40) ** 2 + 9)
    is_trusted = solution.trusts(x, **state)
    assert is_trusted[:8].all() and not is_trusted[-1]
    np.testing.assert_allclose(solution(x, **state)[is_trusted], truth[is_trusted], rtol=1e-5)


DISC, AREA = "(norm({} - [0.3, 0.4]) < 0.03)", np.pi * 0.03**2


@pytest.mark.parametrize("domain", ["box", "state", "region", "plane"])
@pytest.mark.parametrize(
    ("factor", "forcing", "mass"),
    [
        ("0.5", DISC.format("x"), 2 * AREA),
        (f"(0.5 + 100*{DISC.format('x')})", "1", 1 / (0.5 - 100 * AREA)),
        (f"(0.5 + 100*{DISC.format('y')})", "1", 1 / (0.5 - 100 * AREA)),
        ("where(y[0] + 2*y[1] < 1, 0.2, 0.6)", "1", 2),
    ],
    ids=["a small source", "a patch in x", "a patch in y", "two habitats"],
)
def test_formulas_that_jump_on_a_curve(factor, forcing, mass, domain):
    if domain == "plane":  # the same square, with the rest of the plane empty
        inside = "prod(x > 0)*prod(x < 1)"
        factor, forcing = f"{factor}*{inside}", f"{forcing}*{inside}"
    shape = {"region": {"box": [[-0.1, 1], [0, 1]], "where": "x[0] > 0"}, "plane": [LINE, LINE]}.get(domain, SQUARE)
    solution = solve_problem(ways(factor, shape, forcing=forcing)[domain == "state"][0])
    assert solution.converged
    assert abs(solution.mass - mass) <= solution.errors.mass < 1e-4 * mass


def test_a_nonlinear_integrand_on_whole_numbers():
    domain = [[0, 2], {"integers": [0, 3]}]
    solution = solve(0.02, domain, forcing="1 + x[1]*x[0]", report={"n": "integral(u(x)^2)"})
    level = 1 + 10 / 21
    assert_right(solution, sum(2 * level**2 + 4 * level * k + 8 / 3 * k**2 for k in range(4)), 1e-8)


def test_scattering_by_a_disc():
    """Lippmann and Schwinger's equation. At the centre only the first term of the Bessel series is left."""
    from scipy.special import hankel1, jv

    k, inner = 2, 2 * np.sqrt(1.5)
    centre = 2j / np.pi / (inner * jv(1, inner) * hankel1(0, k) - k * jv(0, inner) * hankel1(1, k))
    kernel = "0.5i*(bessel_j(0, 2*norm(x - y)) + 1i*bessel_y(0, 2*norm(x - y)))"
    disc = {"box": [[-1, 1], [-1, 1]], "where": "norm(x) < 1"}
    solver = {"name": "nystrom", "tolerance": 2e-3}
    assert_right(
        solve(kernel, disc, forcing="exp(2i*x[0])", solver=solver, report={"a": "abs(u(0, 0))"}), abs(centre), 5e-3
    )
