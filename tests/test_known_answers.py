"""Every solver with its default settings, on equations whose answers are known."""

import numpy as np
import pytest
import yaml
from scipy.linalg import solve_discrete_lyapunov

from fe2kind_cli import solve, solve_problem
from fe2kind_cli.equation.domains.base import Box
from tests.conftest import DATA

CASES = [
    case
    for name in ("published", "more", "hard")
    for case in yaml.safe_load((DATA / f"{name}_equations.yaml").read_text())
]
TRUTH = 1e-11  # how well an expected value is known, unless its case says otherwise


def stated_error(solution, key, scale, points):
    """nystrom's own error, or five standard errors."""
    if key != "u":
        return np.array(getattr(solution.errors or solution.stderr, key)) * (5 if solution.stderr else 1)
    if solution.stderr:
        return 5 * solution.with_errors(points)[1]
    return solution.error * max(scale, top_of(solution))


def top_of(solution):
    return np.abs(solution.values(Box(*solution.window).scatter(64))[:, 0]).max() if solution.mass else 0


@pytest.mark.parametrize(
    ("case", "solver"),
    [
        pytest.param(case, s, id=f"{case['id']}-{s}", marks=[pytest.mark.slow] * (s != "nystrom"))
        for case in CASES
        for s in case["solvers"]
    ],
)
def test_known_answer(case, solver, monkeypatch):
    monkeypatch.chdir(DATA)
    solution = solve_problem(case["problem"], solver, seed=1)
    assert solution.converged, solution.warnings
    for key, want in case["expect"].items():
        if want is None:
            assert getattr(solution, key) is None
            continue
        points = None
        if key == "u":
            points, want = map(list, zip(*want, strict=True))
        got = solution(points) if key == "u" else getattr(solution, key)
        scale = np.sqrt(max(solution.variance)) if key == "mean" else np.abs(want).max()
        assert np.abs(np.subtract(got, want)).max() <= case["solvers"][solver] * scale, key
        off = np.abs(np.subtract(got, want))
        stated = stated_error(solution, key, scale, points)
        assert np.isfinite(stated).all(), key
        assert (off <= stated + case.get("truth", TRUTH) * scale).all(), key


@pytest.mark.slow
@pytest.mark.parametrize("solver", [{"name": "wgf", "particles": 500}, {"name": "rjmcmc", "paths": 1_000_000}])
def test_toy_in_twenty_dimensions(solver):
    solution = solve_problem({"name": "gaussian-toy", "lambda": 0.9, "dimension": 20}, solver, seed=1)
    assert np.mean(solution.variance) == pytest.approx(1, abs=0.05)


@pytest.mark.slow
def test_autoregression_with_unequal_scales_matches_lyapunov():
    scale = np.array([1, 10, 100, 3])
    slope = np.array([[0.6, 0.3, 0, 0], [-0.3, 0.7, 0.2, 0], [0, 0, 0.5, 0.4], [0.2, 0, -0.2, 0.8]]) * np.outer(
        scale, 1 / scale
    )
    noise = 0.6 ** np.abs(np.subtract.outer(range(4), range(4))) * np.outer(scale, scale)
    solution = solve(
        "mvnormal_pdf(x, A @ y, Q)", ["-inf", "inf"], dimension=4, parameters={"A": slope, "Q": noise}, seed=1
    )
    truth = solve_discrete_lyapunov(slope, noise)
    assert solution.details["solver"] == "smc"
    assert np.abs((solution.covariance - truth) / np.sqrt(np.outer(np.diag(truth), np.diag(truth)))).max() < 0.08
