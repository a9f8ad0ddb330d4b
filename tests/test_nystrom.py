import numpy as np
import pytest
from scipy.optimize import brentq

from fe2kind_cli import InputError, solve, solve_problem

MU = 1.1493104326728651


def fitted_order(counts, errors):
    return -np.polyfit(np.log(counts), np.log(errors), 1)[0]


def test_the_trapezoid_rule_has_order_two():
    counts = np.array([21, 41, 81, 161])
    runs = [solve_problem("karhunen-loeve-exp", {"name": "nystrom", "rule": "trapezoid", "nodes": n}) for n in counts]
    errors = [abs(run.eigenvalues[0] - MU) for run in runs]
    assert fitted_order(counts - 1, errors) == pytest.approx(2, abs=0.05)
    assert all(error < run.error * MU < 20 * error for error, run in zip(errors, runs, strict=True))


def test_gauss_nodes_converge_at_the_geometric_rate_that_the_poles_allow():
    counts = np.array([4, 6, 8, 10, 12])
    runs = [solve("1/(1 + y^2)", [-1, 1], forcing=1, lam=0.3, solver={"name": "nystrom", "nodes": n}) for n in counts]
    errors = [abs(run(0) - 1 / (1 - 0.3 * np.pi / 2)) for run in runs]
    assert -np.polyfit(counts, np.log(errors), 1)[0] == pytest.approx(2 * np.log(1 + np.sqrt(2)), rel=0.02)


def test_constrained_least_squares_finds_the_invariant_density():
    paper = {"name": "nystrom", "rule": "trapezoid", "nodes": 300, "interval": [-20, 10], "least_squares": True}
    found, truth, x = solve_problem("gp-ssm", paper), solve_problem("gp-ssm"), np.linspace(-4, 4, 9)
    assert found.mass == pytest.approx(1)
    np.testing.assert_allclose(found(x), truth(x), atol=1e-6)


KERNELS = {
    "exp(-abs(x - y))": lambda x, y: np.exp(-abs(x - y)),
    "0.02/(0.0004 + (x - y)^2)/3": lambda x, y: 0.02 / (0.0004 + (x - y) ** 2) / 3,
    "where(y < x, cos(3*x*y), 0)": lambda x, y: np.cos(3 * x * y) * (y < x),
    "log(abs(x - y))": lambda x, y: np.log(abs(x - y)),
    "sin(9*x + 4*y)": lambda x, y: np.sin(9 * x + 4 * y),
}
SOLUTIONS = {
    "runge": lambda x: 1 / (1 + 60 * (x - 0.4) ** 2),
    "wave": lambda x: np.cos(37 * x),
    "root": lambda x: np.sqrt(x),
    "hidden-kink": lambda x: abs(x - 0.37) ** 1.5,
}


@pytest.mark.parametrize("name", SOLUTIONS)
@pytest.mark.parametrize("kernel", KERNELS)
def test_the_estimate_is_above_the_true_error_of_manufactured_solutions(kernel, name):
    u, k = SOLUTIONS[name], KERNELS[kernel]
    t = np.arange(-3.2, 3.2, 1 / 40)  # the tanh-sinh rule, which any singularity at a piece's ends leaves unmoved
    nodes = (1 + np.tanh(np.pi / 2 * np.sinh(t))) / 2
    weights = np.pi / 160 * np.cosh(t) / np.cosh(np.pi / 2 * np.sinh(t)) ** 2

    def forcing(x):
        x = np.clip(x, 0, 1)[..., None]
        cuts = np.sort(np.concatenate([x, np.broadcast_to([0, 0.37, 0.7, 1], (*x.shape[:-1], 4))], axis=-1))
        lengths = np.diff(cuts)[..., None]
        y = cuts[..., :-1, None] + lengths * nodes
        terms = np.nan_to_num(k(x[..., None], y) * u(y) * lengths * weights, posinf=0, neginf=0)
        return u(x[..., 0]) - 0.8 * terms.sum(axis=(-2, -1))

    x = np.linspace(0, 1, 83)
    for tolerance in (1e-3, 1e-7):
        solution = solve(kernel, [0, 1], forcing=forcing, lam=0.8, solver={"name": "nystrom", "tolerance": tolerance})
        assert np.abs(solution(x) - u(x)).max() / np.abs(u(x)).max() <= solution.error + 1e-11
        assert solution.error <= tolerance


@pytest.mark.parametrize("tolerance", [1e-2, 1e-5])
def test_which_moments_exist_does_not_depend_on_the_tolerance(tolerance):
    solver = {"name": "nystrom", "tolerance": tolerance}
    cauchy = solve("cauchy_pdf(x, y/2, 1)", ["-inf", "inf"], solver=solver)
    assert cauchy.converged and cauchy.mean is None
    assert solve_problem("gaussian-toy", solver).variance == pytest.approx([1], rel=tolerance)


def test_too_few_nodes_are_not_converged():
    chart = {"kernel": "normal_pdf(y, 0.99*x, 0.01)", "forcing": 1, "domain": [-0.15, 0.15]}
    assert not solve_problem(chart, {"name": "nystrom", "nodes": 15}).converged
    assert solve_problem(chart, {"name": "nystrom", "nodes": 150})(0) == pytest.approx(
        solve_problem(chart)(0), rel=1e-9
    )


def test_a_tolerance_past_rounding_is_not_converged():
    solution = solve_problem("karhunen-loeve-sqexp", {"name": "nystrom", "tolerance": 1e-20})
    assert not solution.converged
    assert solution.eigenvalues[0] == pytest.approx(1.3041932953296327, rel=1e-13)


def test_sixty_modes_of_the_exponential_kernel():
    solution = solve_problem({"name": "karhunen-loeve-exp", "modes": 60})
    omegas = np.array(
        [brentq(lambda w, j=j: w + np.arctan(w) - j * np.pi / 2, 0, 200, xtol=1e-14) for j in range(1, 61)]
    )
    np.testing.assert_allclose(solution.eigenvalues, 2 / (1 + omegas**2), rtol=1e-9)
    np.testing.assert_allclose(solution.explained, 1 / (1 + omegas**2), rtol=1e-9)
    assert all(solution(-0.99, mode) > 0 for mode in range(1, 61))


def test_modes_at_the_level_of_rounding_are_finite_and_flagged():
    solution = solve_problem({"name": "karhunen-loeve-sqexp", "modes": 30})
    assert solution.converged and min(solution.eigenvalues) > -1e-14
    assert np.isfinite(solution.values(np.linspace(-1, 1, 9)[None])).all()
    assert sum(solution.explained) == pytest.approx(1)
    assert "rounding" in solution.warnings[0]


@pytest.mark.parametrize(
    ("problem", "x"),
    [
        ({"kernel": "exp(cos(x - y))", "domain": [0, "2*pi"], "modes": 4}, [0.3, 2.0, 5.0]),
        (
            {"kernel": "1/(1 + 4*sum((x - y)^2))", "domain": [0, 1], "dimension": 2, "modes": 5},
            [[0.1, 0.3], [0.8, 0.6]],
        ),
    ],
)
def test_signs_and_repeated_modes_are_the_same_at_every_resolution(problem, x):
    runs = [solve_problem(problem, {"name": "nystrom"} | more) for more in ({}, {"nodes": 24}, {"nodes": 31})]
    assert runs[0].eigenvalues[1] == pytest.approx(runs[0].eigenvalues[2])
    for mode in range(1, problem["modes"] + 1):
        for run in runs[1:]:
            np.testing.assert_allclose(run(x, mode), runs[0](x, mode), atol=1e-6)


def test_a_cone_in_two_dimensions_has_an_honest_estimate():
    cone = {"kernel": "exp(-norm(x - y))", "domain": [0, 1], "dimension": 2, "modes": 3}
    rough, fine = (solve_problem(cone, {"name": "nystrom", "tolerance": tolerance}) for tolerance in (1e-2, 1e-6))
    assert fine.converged
    assert np.abs(np.subtract(rough.eigenvalues, fine.eigenvalues)).max() < rough.errors.eigenvalues[0] < 1e-4
    assert abs(rough([0.2, 0.9]) - fine([0.2, 0.9])) < rough.error


@pytest.mark.slow
def test_a_peak_that_no_grid_sees_is_not_converged(small_budget):
    peaked = "1 + prod(normal_pdf(x, [0.3, 0.6], 1e-3))"
    solution = solve(0.5, [0, 1], dimension=2, forcing=peaked)
    assert not solution.converged and "unseen-mass" in solution.warning_codes
    particles = solve(0.5, [0, 1], dimension=2, forcing=peaked, solver={"name": "wgf", "particles": 500}, seed=1)
    assert particles.mass == pytest.approx(4, rel=0.02)


def test_a_breakpoint_shows_a_callable_where_it_jumps():
    solution = solve(lambda x, y: 1.0 * (y < x / 2), [0, 2], forcing=1, breakpoints=["x/2"])
    assert solution(2) == pytest.approx(2.271492555501061, rel=1e-9)


def test_a_singular_callable_is_integrated():
    solution = solve(
        lambda x, y: np.log(np.abs(x - y)), [0, 1], forcing="1 - 0.7*(x*log(x) + (1-x)*log(1-x) - 1)", lam=0.7
    )
    assert solution(0.4) == pytest.approx(1, rel=1e-9)


def test_what_has_no_answer_is_refused():
    with pytest.raises(InputError, match="not integrable"):
        solve("1/abs(x - y)", [0, 1], forcing=1)


def test_a_real_kernel_can_have_imaginary_eigenvalues():
    solution = solve("sin(x - y)", [0, "2*pi"], modes=2)
    np.testing.assert_allclose(solution.all_eigenvalues, [np.pi * 1j, -np.pi * 1j], atol=1e-12)


@pytest.mark.parametrize(
    ("kernel", "is_one_round"), [("normal_pdf(y, 0.9*x, 0.1)", True), ("normal_pdf(y, x, 0.002)", False)]
)
def test_a_kernel_that_few_nodes_resolve_takes_one_round(kernel, is_one_round):
    solution = solve(kernel, [-0.6, 0.6], forcing=1, lam=0.9)
    assert solution.converged and (len(solution.arrays["trace_nodes"]) == 1) == is_one_round
