import numpy as np
import pytest
from scipy.stats import norm

from fe2kind_cli import Context, SolveError, solve, solve_problem
from fe2kind_cli.config.blocks import filled_problem, problem_of
from fe2kind_cli.equation.distributions import Distribution
from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.sampling.averages import Averager, standard_errors
from fe2kind_cli.sampling.pilot import run_pilot
from fe2kind_cli.solvers.wgf import Wgf
from fe2kind_cli.solvers.wgf.drift import Drift
from fe2kind_cli.solvers.wgf.steppers import Flowing
from fe2kind_cli.summation.choice import build

pytestmark = pytest.mark.slow

# A kernel that is not Markov, so that the three drifts differ: its mass is c(y) = exp(-y²/4).
BLOCK = {
    "kernel": "normal_pdf(x, y/2, 0.8) * exp(-y^2/4)",
    "forcing": "normal_pdf(x, 1, 1)/2",
    "lambda": 0.7,
    "domain": ["-inf", "inf"],
}
ALPHA, ETA = 0.3, 0.01
REFERENCE = {"name": "normal", "mean": 0.2, "sd": 1.5}


def k(x, y):
    return norm.pdf(x, y / 2, 0.8) * np.exp(-(y**2) / 4)


def slope(f, at):
    return (f(at + 1e-5) - f(at - 1e-5)) / 2e-5


def literal_drift(scheme, points, s):
    """The formulas, one particle and one term at a time."""

    def others(i):
        return [j for j in range(len(points)) if scheme == "paper" or j != i]

    def nu(x, i):
        return s * norm.pdf(x, 1, 1) / 2 + 0.7 * np.mean([k(x, points[j]) for j in others(i)])

    def b(i):
        x = points[i]
        value = slope(lambda z: nu(z, i), x) / (nu(x, i) + ETA) - ALPHA * (x - 0.2) / 1.5**2
        if scheme != "fixed-point":
            value += 0.7 * np.mean(
                [slope(lambda z, j=j: k(points[j], z), x) / (nu(points[j], j) + ETA) for j in others(i)]
            )
        if scheme == "balanced":
            value -= 0.7 * slope(lambda z: np.exp(-(z**2) / 4), x)
        return value

    return np.array([b(i) for i in range(len(points))])


@pytest.mark.parametrize("summation", ["numpy", "compiled"])
def test_the_paper_scheme_is_algorithm_1(summation):
    init = {"name": "normal", "mean": 0, "sd": 1}
    settings = {"alpha": ALPHA, "eta": ETA, "reference": REFERENCE, "init": init, "summation": summation}
    solution = solve_problem(
        BLOCK, {"name": "wgf", "scheme": "paper", "particles": 9, "steps": 3, "step_size": 0.1} | settings, seed=4
    )
    rng = np.random.default_rng(4)
    points = Distribution(**init).draw(1, 9, rng)[0]
    for _ in range(3):
        points = (
            points + 0.1 * literal_drift("paper", points, 1) + np.sqrt(2 * 0.1 * (1 + ALPHA)) * rng.standard_normal(9)
        )
    np.testing.assert_allclose(solution.arrays["particles"][0], points, atol=1e-8)
    assert solution(0.3) == pytest.approx(norm.pdf(0.3, 1, 1) / 2 + 0.7 * k(0.3, points).mean())


class NoNoise:
    def standard_normal(self, shape):
        return np.zeros(shape)


@pytest.mark.parametrize("scheme", ["balanced", "fixed-point"])
def test_the_averaged_drifts_match_their_formulas(scheme):
    equation, rng = problem_of(filled_problem(BLOCK))[1], np.random.default_rng(0)
    settings = Wgf(scheme=scheme, step_size=0.01, alpha=ALPHA, eta=ETA, reference=REFERENCE)
    sums = build("numpy", equation, 9, 1, True, Context(rng))
    drift = Drift(equation, sums, scheme == "balanced", ETA, ALPHA, settings.reference)
    stepper, points = Flowing(equation, settings, run_pilot(equation, rng), drift), rng.normal(size=(1, 9))
    moved = stepper.step(points, 0, NoNoise())
    np.testing.assert_allclose(
        (moved - points)[0] / 0.01, literal_drift(scheme, points[0], stepper.weights()[0]), atol=1e-6
    )


@pytest.mark.parametrize("scheme", ["balanced", "fixed-point"])
@pytest.mark.parametrize("problem", [BLOCK, {"name": "karhunen-loeve-sqexp"}], ids=["forced", "walls"])
def test_the_plain_flows_find_the_solution_and_its_scalar(problem, scheme):
    truth, found = (
        solve_problem(problem),
        solve_problem(problem, {"name": "wgf", "scheme": scheme, "steps": 1500}, seed=2),
    )
    assert found.converged, found.warnings
    assert (found.eigenvalues or found.mass) == pytest.approx(truth.eigenvalues or truth.mass, rel=0.01)
    assert found.variance == pytest.approx(truth.variance, rel=0.04)
    assert found.equation.domain.contains(found.arrays["particles"].reshape(1, -1)).all()


def test_error_bars_cover_the_truth_and_not_a_wrong_value():
    truth = solve_problem(BLOCK)
    runs = [solve_problem(BLOCK, {"name": "wgf", "particles": 1000, "steps": 128}, seed=seed) for seed in range(16)]
    got, errors = (
        np.array([[s.mass, *s.mean, *s.variance] for s in group]) for group in (runs, [r.stderr for r in runs])
    )
    want = np.array([truth.mass, *truth.mean, *truth.variance])
    assert np.mean(np.abs(got - want) < 2 * errors) >= 0.85
    assert np.mean(np.abs(got - 1.03 * want) < 2 * errors) < 0.15


def test_a_run_that_has_not_settled_says_so():
    far = {"name": "normal", "mean": 4, "sd": 0.1}
    for scheme in ("auto", "paper"):
        settings = {"name": "wgf", "scheme": scheme, "init": far, "steps": 20, "step_size": 1e-3, "particles": 400}
        solution = solve_problem("gaussian-toy", settings, seed=1)
        assert not solution.converged
        assert "steps" in " ".join(solution.warnings)
        assert solution.mean[0] > 3.5  # the settings were obeyed


def test_two_wells_that_never_exchange_particles_are_doubted():
    solution = solve(
        "normal_pdf(x, 4*tanh(3*y), 0.5)",
        ["-inf", "inf"],
        solver={"name": "wgf", "particles": 1000, "steps": 300},
        seed=1,
    )
    assert not solution.converged or "rough" in " ".join(solution.warnings)


@pytest.mark.parametrize("scheme", ["paper", "auto"])
def test_a_diverging_run_says_what_to_change(scheme):
    with pytest.raises(SolveError, match=r"diverged.*Lower 'step_size'"):
        solve_problem("gaussian-toy", {"name": "wgf", "scheme": scheme, "step_size": 50, "particles": 100}, seed=1)


def test_an_explosive_chain_has_no_invariant_density():
    with pytest.raises(SolveError, match="spread without end"):
        solve("normal_pdf(x, 1.1*y, 1)", ["-inf", "inf"], solver="wgf", seed=1)


def test_a_mass_that_rests_on_a_few_particles_is_doubted():
    solver = {"name": "wgf", "particles": 1000, "steps": 200}
    solution = solve("1000*exp(-30*y)*normal_pdf(x, 2, 0.1)", [0, 3], forcing=1, solver=solver, seed=1)
    assert not solution.converged and "few particles" in " ".join(solution.warnings)


@pytest.mark.parametrize("sampling", ["stratified", "sobol"])
def test_even_initial_particles_fill_every_stratum(sampling):
    points = Distribution(name="uniform", sampling=sampling).draw(3, 64, np.random.default_rng(0))
    assert (np.sort(np.floor(64 * points)) == np.arange(64)).all()


def test_reflection_folds_any_distance():
    folded, direction = Domain.from_sides([(0, 1), (2, np.inf)]).reflect(
        np.array([[1.25, -0.25, 2.25], [1.0, 3.0, -8.0]])
    )
    np.testing.assert_allclose(folded, [[0.75, 0.25, 0.25], [3, 3, 12]])
    np.testing.assert_array_equal(direction, [[-1, -1, 1], [-1, 1, -1]])


def test_standard_errors_allow_for_autocorrelation():
    series, rng = np.zeros((4000, 50)), np.random.default_rng(0)
    for step in range(1, len(series)):
        series[step] = 0.9 * series[step - 1] + rng.standard_normal(50)
    assert standard_errors(series)[0].mean() == pytest.approx(10 / np.sqrt(4000), rel=0.1)


def test_averages_are_exact_and_bounded_however_long_the_run():
    rng = np.random.default_rng(0)
    averager, clouds = Averager(2, 256, rng), rng.normal(5, 2, size=(3001, 2, 300))
    for cloud in clouds:
        averager.add(cloud, 1.0)
    np.testing.assert_allclose(averager.average(0).covariance, np.cov(np.hstack(clouds), bias=True), rtol=1e-9)
    assert sum(pool.shape[1] for pool in averager.pools(0)) <= 2**17
