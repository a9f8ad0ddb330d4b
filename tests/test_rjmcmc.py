import numpy as np
import pytest

from fe2kind_cli import solve, solve_problem

PAPER = {"proposal": {"name": "normal", "mean": 0, "sd": 1}, "update_sd": 0.1}
OTHER = {"proposal": {"name": "uniform", "low": -6, "high": 6}, "birth": 0.5, "death": 0.2}


@pytest.mark.parametrize("settings", [{}, PAPER, OTHER], ids=["fitted", "paper", "uneven"])
def test_path_lengths_on_the_toy_are_geometric(settings):
    solver = {"name": "rjmcmc", "paths": 2_000_003, "mass": "estimated"} | settings
    solution = solve_problem({"name": "gaussian-toy", "lambda": 0.6}, solver, seed=3)
    counts, lengths = solution.arrays["path_lengths"], np.arange(1, 7)
    assert counts.sum() == 2_000_003
    error = solution.stderr.mass * 0.4  # of P(n = 1), the most variable share

    def misfit(lam):
        return np.abs(counts[lengths] / counts.sum() - (1 - lam) * lam ** (lengths - 1)).max() / error

    assert misfit(0.6) < 4 < misfit(0.63)
    assert abs(solution.variance[0] - 1) < 4 * solution.stderr.variance[0]
    assert all(0 < rate < 1 for rate in solution.details["acceptance"].values())


def test_a_kernel_that_jumps_is_sampled():
    solution = solve("y < x", [0, 1], forcing=1, solver="rjmcmc", seed=1)
    assert abs(solution.mass - (np.e - 1)) < 4 * solution.stderr.mass < 0.05


def test_a_stated_mass_is_used_unless_told_otherwise():
    given, estimated = (
        solve_problem("gaussian-toy", {"name": "rjmcmc", "paths": 20_000, "mass": m}, 1) for m in ("auto", "estimated")
    )
    assert given.mass == 1 != estimated.mass
