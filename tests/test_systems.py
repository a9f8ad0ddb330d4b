"""Named states and whole-number axes."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
import yaml
from jsonschema import validate

from fe2kind_cli import DeclinedError, InputError, SolveError, load, solve, solve_problem
from fe2kind_cli.config.schema import config_schema
from fe2kind_cli.operators.blocks import BlockMatrix, Stack
from fe2kind_cli.work import Work
from tests.conftest import DATA, ROOT

LINE = ["-inf", "inf"]
CASES = yaml.safe_load((DATA / "systems.yaml").read_text())
SEED_BANK = ROOT / "configs" / "examples" / "seed-bank.yaml"


def assert_within_error(solution, name, truth, slack=1e-12, errors=1):
    answer = solution.report[name]
    assert abs(answer["value"] - truth) <= errors * answer["error"] + slack * abs(truth), name


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_known_answer(case):
    solution = solve_problem(case["problem"], report=case["report"], sensitivity=list(case.get("slopes", {})) or None)
    assert solution.converged and solution.error < 1e-9
    assert solution.warning_codes == case.get("codes", [])
    if "eigenvalue" in case:
        assert abs(solution.eigenvalues[0] - case["eigenvalue"]) <= solution.errors.eigenvalues[0]
    for name, truth in case["answers"].items():
        assert_within_error(solution, name, truth)
    for parameter, slope in case.get("slopes", {}).items():
        assert solution.sensitivity["eigenvalue"][parameter] == pytest.approx(slope, rel=1e-7)


@pytest.mark.parametrize(
    ("kernel", "ends", "more"),
    [
        ("log(abs(x - y))", (0, 0.4, 1), {"forcing": "1 + x", "lambda": 0.5}),
        ("exp(x*y)", (0, 0.5, 1), {"forcing": "x^(-0.5)", "lambda": 0.2}),
        ("exp(5i*x*y)", (-1, 0.1, 1), {"forcing": "x", "lambda": 0.5}),
        ("exp(-abs(x - y))", (-1, 0.2, 1), {"modes": 6}),
        ("-exp(-abs(x - y))*(1 + x)", (0, 0.5, 1), {}),
        ("uniform_pdf(x, y/2 - 1, y/2 + 1)", (-2, 0.3, 2), {}),
        ("normal_pdf(x, 0.9*y, 1)", ("-inf", 0, "inf"), {"modes": 3}),
        ("normal_pdf(x, y + 0.3*(y - y^3)/(1 + y^2) + 0.001, 0.15)", ("-inf", 2, "inf"), {}),
        ("0.999*normal_pdf(x, 0.5, 0.2) + 0.001*normal_pdf(x, 0.2 + 0.1*y, 1e-4)", (0, 0.6, 1), {}),
    ],
)
def test_an_equation_cut_in_two_is_the_same_equation(kernel, ends, more):
    low, middle, high = ends
    whole = solve_problem({"kernel": kernel, "domain": [low, high]} | more)
    forcing = {"forcing": dict.fromkeys("ab", more["forcing"])} if "forcing" in more else {}
    terms = {f"{a} from {b}": kernel for a in "ab" for b in "ab"}
    cut = solve_problem({"states": {"a": [low, middle], "b": [middle, high]}, "kernel": terms} | more | forcing)
    assert cut.converged
    x = middle + np.array([0.01, 0.1, 0.25])
    np.testing.assert_allclose(np.abs(cut(x, state="b")), np.abs(whole(x)), atol=1e-8)
    np.testing.assert_allclose(cut.all_eigenvalues, whole.all_eigenvalues, atol=1e-9)
    assert cut.mass == (whole.mass and pytest.approx(whole.mass, rel=1e-9))


P, SLOPES, DRIFTS, SDS = np.array([[0.9, 0.1], [0.3, 0.7]]), np.array([0.5, 0.7]), np.array([1, -1]), np.array([0.7, 1])


def switching(dimension, law="normal"):
    factors = [f"{law}_pdf(x[{i}], mu[r] + rho[r]*y[{i}], sd[r])" for i in range(dimension)]
    return {
        "kernel": "*".join([f"P[y[{dimension}], r]", *factors]),
        "parameters": {"P": P, "rho": SLOPES, "mu": DRIFTS, "sd": SDS, "r": f"x[{dimension}]"},
        "domain": [*[LINE] * dimension, {"integers": [0, 1]}],
    }


def switching_moments(noise):
    """Each regime's share, and the first two moments times that share, from their linear recursions."""
    shares = np.array([0.75, 0.25])
    first = np.linalg.solve(np.eye(2) - SLOPES[:, None] * P.T, DRIFTS * shares)
    fresh = (DRIFTS**2 + noise * SDS**2) * shares + 2 * SLOPES * DRIFTS * (P.T @ first)
    return shares, first, np.linalg.solve(np.eye(2) - SLOPES[:, None] ** 2 * P.T, fresh)


@pytest.mark.parametrize(
    ("dimension", "law", "solver"),
    [(1, "normal", "nystrom"), (1, "laplace", "nystrom"), (2, "normal", "nystrom"), (12, "normal", "smc")],
)
def test_regime_switching(dimension, law, solver):
    solution = solve_problem(switching(dimension, law), seed=1, report={"calm": "integral(u(x)*(r == 0))"})
    shares, first, second = switching_moments(2 if law == "laplace" else 1)
    assert solution.converged and solution.details["solver"] == solver
    errors, key, many = (solution.errors, "errors", 1) if solver == "nystrom" else (solution.stderr, "stderr", 4)
    assert_within_error(solution, "calm", 0.75, errors=many)
    assert abs(solution.mean[0] - first.sum()) < many * errors.mean[0] < 0.03
    assert abs(solution.variance[-1] - 0.75 * 0.25) < many * errors.variance[-1] < 0.03
    for state, share, mean, square in zip(
        solution.states.values(), shares, first / shares, second / shares, strict=True
    ):
        assert abs(state["share"] - share) < many * state[key]["share"] < 0.05
        assert abs(state["mean"][0] - mean) < many * state[key]["mean"][0]
        assert abs(state["variance"][0] - (square - mean**2)) < many * state[key]["variance"][0]


@pytest.mark.parametrize("forcing", [None, "(x[1] == 0)*normal_pdf(x[0])"])
@pytest.mark.parametrize("bump", ["normal_pdf(x[0], y[0]/2, 1)", "0.45/cosh(1.5*(x[0] - y[0]/2))"])
def test_particles_carry_an_age(bump, forcing):
    kernel = f"0.4*(x[1] == min(y[1] + 1, 3))*{bump} + (x[1] == 0)*0.15*y[1]*normal_pdf(x[0], -1, 1)"
    problem = {"kernel": kernel, "forcing": forcing, "domain": [LINE, {"integers": [0, 3]}]}
    truth, found = solve_problem(problem, "nystrom"), solve_problem(problem, {"name": "wgf", "precision": 0.02}, seed=1)
    assert found.converged and found.details["draws"] == ("exact" if "normal" in bump else "weighted")
    assert set(found.arrays["particles"][1]) == {0, 1, 2, 3}
    for name in ("mean", "variance", "mass" if forcing else "eigenvalues"):
        assert np.all(
            np.abs(np.subtract(getattr(found, name), getattr(truth, name))) < 5 * np.array(getattr(found.stderr, name))
        )


def test_a_long_cycle_has_its_growth_rate_and_is_never_approached():
    kernel = "((x[1] == y[1] + 1) + 3*(x[1] == 0)*(y[1] == 59))*normal_pdf(x[0], y[0]/2, 0.3)"
    solution = solve(kernel, [[-4, 4], {"integers": [0, 59]}])
    assert solution.eigenvalues[0] == pytest.approx(3 ** (1 / 60), abs=1e-10)
    assert solution.converged and solution.warning_codes == ["periodic"] and "60 steps" in solution.warnings[0]


def test_a_narrow_class_is_not_passed_over():
    narrow = "1.01*exp(-((y - 0.3)/0.5)^2)*normal_pdf(x, 0.3, 0.001)"
    solution = solve({"a from a": 1, "a from b": 1, "b from b": narrow}, states={"a": [0, 1], "b": [0, 1]})
    assert solution.converged and solution.eigenvalues[0] == pytest.approx(1.01 / np.sqrt(1 + 8e-6), abs=1e-9)


@pytest.mark.parametrize(("link", "code"), [({}, "not-unique"), ({"b from a": 1}, "slow-approach")])
def test_classes_with_one_eigenvalue(link, code):
    problem = {
        "states": {"a": LINE, "b": [0, 1]},
        "kernel": {"a from a": "normal_pdf(x, y/2, 1)", "b from b": 1} | link,
    }
    solution = solve_problem(problem)
    assert (solution.converged, solution.warning_codes) == (True, [code])
    assert solution.eigenvalues[0] == pytest.approx(1, abs=1e-10)
    assert solution.states["b"]["share"] == pytest.approx(len(link), abs=1e-9)
    with pytest.raises(SolveError, match="repeated"):
        solve_problem(problem, report={"v": "left_a(0)"})


MIXED = {
    "states": {"plane": [[0, "H"], [0, 1]], "line": [0, 2], "point": "discrete"},
    "parameters": {"r": 0.5, "H": 1, "none": 0},
    "kernel": {
        "plane from line": "r*x[0]*x[1]*y",
        "line from plane": "x*y[0]*none + x",
        "point from plane": "y[1]",
    },
    "forcing": {"point": 1, "plane": 1},
}


def test_states_of_three_shapes_with_derivatives_and_a_search():
    """With m = ∫plane, line = m·x, so m = H + r·(H²/4)·(8m/3), and point = 1 + H/2 + r·(H²/6)·(8m/3)."""

    def point(r, side):
        return 1 + side / 2 + 4 * r * side**3 / 9 / (1 - 2 * r * side**2 / 3)

    report = {"z": "point", "both": "integral(plane(x)*(x[0] > 0)) + integral(line(x)^2)", "at": "plane(1, 1)"}
    solution = solve_problem(MIXED, report=report, sensitivity=["r", "H"])
    for name, truth in {"z": point(0.5, 1), "both": 1.5 + 1.5**2 * 8 / 3, "at": 3}.items():
        assert_within_error(solution, name, truth)
    assert solution.sensitivity["z"]["H"] == pytest.approx(
        (point(0.5, 1 + 1e-6) - point(0.5, 1 - 1e-6)) / 2e-6, rel=1e-7
    )
    found = solve_problem(MIXED, report=report, find={"parameter": "r", "between": [0.1, 1], "so_that": "z = 2"})
    assert point(found.found["r"], 1) == pytest.approx(2, abs=1e-9)


def test_a_derivative_by_a_term_that_is_zero():
    problem = {
        "states": {"a": [0, 1], "b": "discrete"},
        "parameters": {"back": 0},
        "kernel": {"a from a": 2, "b from a": "back", "a from b": 3},
    }
    assert solve_problem(problem, sensitivity="all").sensitivity["eigenvalue"]["back"] == pytest.approx(1.5, rel=1e-7)


def test_callables_take_the_sides_that_exist():
    kernel = {"a from a": lambda x, y: x * y, "a from z": lambda x: x, "z from a": lambda y: 1 + 0 * y}
    solution = solve(kernel, states={"a": [0, 1], "z": "discrete"})
    assert solution.eigenvalues[0] == pytest.approx(max(np.roots([1, -1 / 3, -1 / 2])))
    assert solution(state="z") == pytest.approx(solution.states["z"]["mass"])


@pytest.mark.parametrize("transposed", [False, True])
def test_elimination_in_blocks_is_a_solve(transposed):
    rng = np.random.default_rng(0)
    rows, columns = np.array([[0, 3, 6, 9, 0, 6], [9, 0, 3, 6, 3, 6]])
    stacks = [Stack(rows, columns, rng.random((6, 3, 3))), Stack(np.array([12]), np.array([3]), rng.random((1, 2, 3)))]
    matrix, right = BlockMatrix(14, stacks), rng.random((14, 2))
    full = np.eye(14) - 0.2 * matrix.array()
    np.testing.assert_allclose(
        (full.T if transposed else full) @ matrix.eliminated(0.2, Work()).solve(right, transposed), right
    )
    np.testing.assert_allclose(matrix.T @ right, matrix.array().T @ right)


SYSTEM = """problem:
  states:
    plant: [0, 1]
    seeds: discrete
  parameters: {size: y}
  kernel:
    plant from seeds: 2*x
    seeds from plant: size
"""


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("plant from seeds", "plant from seed", 7, "Did you mean 'seeds'"),
        ("plant from seeds", "seeds to plant", 7, "'a from b'"),
        ("2*x", "2*size", 7, "'seeds' is discrete and has no y"),
        (": size\n", ": x\n", 8, "'seeds' is discrete and has no x"),
        ("discrete\n", "discrete\n    ghost: [0, 1]\n", 5, "nothing reaches 'ghost'"),
        ("discrete", "single", 4, "'discrete'"),
        ("{size: y}", "{size: y, seeds: 1}", 4, "also a parameter"),
        ("{size: y}", "{size: 'y[1]'}", 5, "index"),
        ("[0, 1]", "{integers: [0, 5000]}", 3, "limit is 2,000"),
        ("[0, 1]", "{integers: [0, 0.5]}", 3, "whole numbers"),
        ("2*x", "sqrt(x - 0.5)", 7, "NaN"),
        ("  kernel", "  domain: [0, 1]\n  kernel", 6, "does not go with 'states'"),
        ("  kernel", "  forcing: {plan: 1}\n  kernel", 6, "Did you mean 'plant'"),
        (": size\n", ": size\nreport: {m: u(0)}", 9, "the states stand for u"),
        (": size\n", ": size\nreport: {m: plant(2)}", 9, "outside the domain [0, 1]"),
        (": size\n", ": size\nreport: {m: integral(x)}", 9, "over the state"),
    ],
)
def test_a_fault_is_named_with_its_line(cli, old, new, line, words):
    result = cli("check", "c.yaml", config=SYSTEM.replace(old, new))
    assert result.status == 2 and f"line {line}:" in result.err and words in result.err, result.err


def test_an_index_must_stay_in_its_parameter():
    with pytest.raises(InputError, match="reaches 2"):
        solve("p[y]", {"integers": [1, 2]}, parameters={"p": [1, 2]})


@pytest.mark.parametrize("solver", ["wgf", "rjmcmc", {"name": "nystrom", "nodes": 20}])
def test_other_solvers_decline_with_the_reason(solver):
    with pytest.raises(DeclinedError, match="system"):
        solve_problem(MIXED, solver)


GROWTH = "logistic(y)*{} + 0.6*truncated_normal_pdf(x, 1, 0.5, 0, 4)"


def test_eviction_is_weighted_by_the_solution():
    lost = "integral(u(x)*logistic(x)*(1 - normal_cdf(4, x + 0.5, 0.3) + normal_cdf(0, x + 0.5, 0.3)))"
    report = {"share": f"{lost}/({lost} + eigenvalue)"}
    solution = solve(GROWTH.format("normal_pdf(x, y + 0.5, 0.3)"), [0, 4], report=report)
    assert solution.converged and solution.warning_codes == ["eviction"]
    assert (
        f"{solution.report['share']['value']:.2%}" in solution.warnings[0]
        and "truncated_normal" in solution.warnings[0]
    )


@pytest.mark.parametrize(
    "problem",
    [
        {"kernel": GROWTH.format("truncated_normal_pdf(x, y + 0.5, 0.3, 0, 4)")},
        {
            "kernel": GROWTH.format(
                "normal_pdf(x, y + 0.5, 0.3)/(normal_cdf(4, y + 0.5, 0.3) - normal_cdf(0, y + 0.5, 0.3))"
            )
        },
        {"kernel": "0.9*normal_pdf(x, y/2, 1)", "forcing": "normal_pdf(x)"},
        {"kernel": "normal_pdf(y - x, 0, 1)", "forcing": 1},
        {"kernel": "2*laplace_pdf(x, y, 1)"},
    ],
)
def test_no_word_of_eviction_where_it_is_mended_or_meant(problem):
    assert solve_problem(problem | {"domain": [0, 4]}).warnings == []


def test_the_commands_know_states(cli):
    table = cli("run", SEED_BANK, "--out", "o", "--set", "sensitivity=[]").out
    solution = load("o")
    assert table.splitlines()[-3].split() == ["state", "share", "mean", "variance"]
    assert "μ seeds" in cli("check", SEED_BANK).out
    assert "name a state" in cli("eval", "o", "--at", 1).err
    assert float(cli("eval", "o", "--state", "seeds").out.split()[1]) == solution.states["seeds"]["mass"]
    assert float(cli("eval", "o", "--state", "plant", "--at", 2).out.split(",")[-1]) == solution(2, state="plant")
    worth = solution.left(6, state="plant") / solution.left(state="seeds")
    assert worth == pytest.approx(solution.report["adult_in_seeds"]["value"], rel=1e-8)

    sizes = np.loadtxt(io.StringIO(cli("sample", "o", "--state", "plant", "-n", 20000, "--seed", 1).out), skiprows=1)
    assert sizes.mean() == pytest.approx(solution.states["plant"]["mean"][0], abs=0.05)
    states = [row["state"] for row in csv.DictReader(io.StringIO(cli("sample", "o", "-n", 20000, "--seed", 1).out))]
    assert states.count("seeds") / 20000 == pytest.approx(solution.states["seeds"]["share"], abs=0.01)

    rows = list(csv.DictReader(Path("o/solution.csv").read_text().splitlines()))
    assert (rows[-1]["state"], rows[-1]["x"], float(rows[-1]["u"])) == ("seeds", "", solution(state="seeds"))
    with np.load("o/solution.npz") as arrays:
        np.testing.assert_array_equal(arrays["plant.u"], solution(arrays["plant.x"], state="plant"))
    assert cli("plot", "o", "--kernel").status == 0 and Path("o/kernel.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    "problem", [MIXED, switching(1), {"kernel": "1/(1 + abs(x - y))", "domain": {"integers": [1, 9]}}]
)
def test_every_shape_of_system_is_drawn_sampled_and_compared(cli, problem):
    config = yaml.safe_dump(
        {
            "problem": problem
            | {"parameters": {k: np.asarray(v).tolist() for k, v in problem.get("parameters", {}).items()}}
        }
    )
    validate(yaml.safe_load(config), config_schema())
    result = cli("run", "c.yaml", config=config)
    assert (result.status, "could not be drawn" in result.err) == (0, False)
    assert cli("plot", "outputs/c", "--kernel").status == 0
    assert len(cli("sample", "outputs/c", "-n", 5).out.splitlines()) == 6
    assert cli("compare", "outputs/c").status == 0 and Path("outputs/compare-c/figure.png").exists()
