"""`smc`: exact draws, chains, populations and walks."""

import shutil
from math import exp

import numpy as np
import pytest
from scipy import stats

from fe2kind_cli import DeclinedError, FormulaProblem, InputError, SolveError, load, load_runs, solve, solve_problem
from fe2kind_cli.operators.functions import KernelSum
from fe2kind_cli.quadrature.masses import integral_over_x
from fe2kind_cli.sampling.defect import weak_residual
from fe2kind_cli.sampling.exact import ExactOffspring, systematic
from fe2kind_cli.sampling.laws import law_of
from fe2kind_cli.sampling.pilot import run_pilot
from fe2kind_cli.sampling.renewal import Generation
from fe2kind_cli.solvers.smc.batches import BatchMove
from tests.conftest import DATA

pytestmark = pytest.mark.slow

LINE = ["-inf", "inf"]
CHART = {"kernel": "normal_pdf(y, 0.9*x, 0.1)", "domain": ["-h", "h"], "parameters": {"h": "2.814*sqrt(0.1/1.9)"}}


def equation_of(kernel, domain=LINE, **more):
    return FormulaProblem.model_validate({"kernel": kernel, "domain": domain} | more).equation()


def assert_within_errors(solution, relative=0.03, **truths):
    assert solution.converged, solution.warnings
    for name, truth in truths.items():
        errors = np.array(getattr(solution.stderr, name))
        assert (np.abs(np.subtract(getattr(solution, name), truth)) <= 4.5 * errors).all(), name
        assert (errors <= relative * (np.abs(truth) + (name == "mean"))).all(), name


DRAWN = {
    "normal_pdf(x, y, 2)": stats.norm(1, 2),
    "laplace_pdf(y, 2*x, 1)": stats.laplace(0.5, 0.5),
    "uniform_pdf(x, y, 3*y)": stats.uniform(1, 2),
    "exponential_pdf(x - y, 2*y)": stats.expon(1, 0.5),
    "gamma_pdf(x/y, 0.4, 2)": stats.gamma(0.4, 0, 0.5),
    "chi2_pdf(x, 7)": stats.chi2(7),
    "noncentral_chi2_pdf(x, 4, 3*y)": stats.ncx2(4, 3),
    "lognormal_pdf(x, y, 0.5)": stats.lognorm(0.5, 0, exp(1)),
    "weibull_pdf(x, 1.5, y)": stats.weibull_min(1.5),
    "pareto_pdf(x, 3, y)": stats.pareto(3),
    "cauchy_pdf(x, y, 2)": stats.cauchy(1, 2),
    "logistic_pdf(x, y, 2)": stats.logistic(1, 2),
    "student_t_pdf(x, 5, y, 2)": stats.t(5, 1, 2),
    "beta_pdf(x, 0.5, 3)": stats.beta(0.5, 3),
    "exp(-x^2/(2*y^2) + x)": stats.norm(1, 1),
}


@pytest.mark.parametrize("kernel", DRAWN)
def test_a_law_has_its_formulas_distribution_mass_and_moments(kernel):
    equation, truth = equation_of(kernel), DRAWN[kernel]
    law = law_of(equation)
    x, weights = ExactOffspring(law).draw(np.ones((1, 20_000)), np.random.default_rng(0))
    assert stats.kstest(x[0], truth.cdf).pvalue > 1e-3
    np.testing.assert_allclose(weights, equation.kernel(x, np.ones_like(x)) / truth.pdf(x[0]), rtol=1e-8)
    if moments := law.variates[0].moments:
        found = ExactOffspring(law._replace(mass=moments[0] + 10 * moments[1])).mass(np.ones((1, 1)))
        assert found == pytest.approx(truth.mean() + 10 * truth.var())


def test_compiled_noises_have_their_distributions_and_are_independent():
    kernels = list(DRAWN)[:6]
    product = "*".join(
        k.replace("(x", f"(x[{i}]").replace("*x", f"*x[{i}]").replace("y", "y[0]") for i, k in enumerate(kernels)
    )
    offspring = ExactOffspring(law_of(equation_of(product, dimension=6)))
    offspring.mover.compile()
    x = offspring.draw(np.ones((6, 100_001)), np.random.default_rng(0))[0]
    assert offspring.mover.is_compiled
    assert min(stats.kstest(row, DRAWN[kernel].cdf).pvalue for row, kernel in zip(x, kernels, strict=True)) > 1e-3
    shifted = np.vstack([np.roll(x, lag, axis=1) for lag in (0, 1, 64, 128)])
    assert np.abs(np.corrcoef(shifted) - np.eye(24)).max() < 4.5 / np.sqrt(x.shape[1])


@pytest.mark.parametrize(
    ("kernel", "domain"),
    [
        ("y*normal_pdf(x, y, 1) + 0.3*uniform_pdf(x, -2, y)", LINE),
        ("where(y > 0.5, gamma_pdf(x, 2, sqrt(y - 0.5)), laplace_pdf(x, 3, 1))", LINE),
        ("where(x > 0, normal_pdf(x, 0, 1), normal_pdf(x, 0, y))", LINE),
        ("truncated_normal_pdf(x, y, 1, 0, 2)*(1 + x)", LINE),
        ("normal_pdf(x, y, 1)*exp(-x^2/4)", [-1, 2]),
    ],
)
@pytest.mark.parametrize("y", [0.3, 1.5])
def test_mixtures_choices_walls_and_other_factors_are_weighed_right(kernel, domain, y):
    equation, times_x = equation_of(kernel, domain), equation_of(f"({kernel})*(x + 5)^2", domain)
    x, weights = ExactOffspring(law_of(equation)).draw(np.full((1, 100_000), y), np.random.default_rng(0))
    terms, truth = weights * (x[0] + 5) ** 2, integral_over_x(times_x.kernel, np.array([y]), equation)[0]
    assert abs(terms.mean() - truth) < 4 * terms.std() / np.sqrt(len(terms)) < 0.02 * truth


def test_a_mixture_with_a_negative_share_is_not_drawn_from():
    law = law_of(equation_of("2*normal_pdf(x, 0, 2) + (-0.5)*normal_pdf(x, y/9, 1)"))
    assert not ExactOffspring(law).suits(np.zeros((1, 1)))


def test_systematic_resampling_keeps_each_count_within_one():
    weights = np.random.default_rng(0).exponential(size=500) * (np.arange(500) % 3 > 0)
    counts = np.bincount(systematic(weights, 1234, np.random.default_rng(1)), minlength=500)
    assert counts.sum() == 1234 and np.abs(counts - 1234 * weights / weights.sum()).max() < 1


@pytest.mark.parametrize(
    ("kernel", "dimension", "mean", "variance"),
    [
        ("prod(normal_pdf(x, 0.99*y, sqrt(1 - 0.99^2)))", 10, 0, 1),
        ("prod(normal_pdf(x, 0.5*y, sqrt(0.75)))", 100, 0, 1),
        ("prod(uniform_pdf(x, 0.5*y - 1, 0.5*y + 1))", 5, 0, 4 / 9),
        ("prod(normal_pdf(x, 0.8*abs(y), 0.6))", 4, 0.638307648642, 0.592563345685),
        ("exp(-sum((x - 0.9*y - 0.1)^2)/0.38)/(0.38*pi)^2", 4, 1, 1),
        ("exp(-sum(abs(x - y/2)))/16", 4, 0, 8 / 3),
        ("prod(abs(x - y/2) < 1)/4", 2, 0, 4 / 9),
        ("normal_pdf(x[0], 0.9*y[0], sqrt(0.19))*normal_pdf(x[1], 0, exp(x[0]/2))", 2, 0, [1, exp(0.5)]),
    ],
)
def test_invariant_densities(kernel, dimension, mean, variance):
    solution = solve(kernel, LINE, dimension=dimension, solver="wgf", seed=1)
    assert_within_errors(solution, eigenvalues=1, mean=mean, variance=variance)
    assert solution.residual < 0.1


def test_a_killed_chain():
    solution = solve("prod(normal_pdf(x, 0.95*y, 1))", [-6, 6], dimension=6, seed=1)
    assert_within_errors(solution, eigenvalues=0.9360561120882936, variance=6.153223697783273)


def test_a_wall_that_is_seldom_met_still_kills():
    """None of the first draws leaves the domain, so the run begins as chains."""
    kernel, domain = "normal_pdf(x, 0.5*y, 1)", ["-inf", 4.6]
    solver = {"name": "wgf", "scheme": "linear", "init": {"name": "normal", "mean": 0, "sd": 0.1}, "steps": 2000}
    assert_within_errors(
        solve(kernel, domain, solver=solver, seed=1), 2e-5, eigenvalues=solve(kernel, domain).eigenvalues
    )


def test_the_error_of_a_growth_rate_holds_the_bias_of_a_small_population():
    kernel, solver = "prod(normal_pdf(x, y, 0.5)) * exp(-sum(y^2)/10)", {"name": "wgf", "particles": 300, "steps": 8000}
    solution, truth = solve(kernel, LINE, dimension=10, solver=solver, seed=1), 0.03518437208883481 ** (1 / 3)
    assert 0.002 * truth < truth - solution.eigenvalues[0] < 2 * solution.stderr.eigenvalues[0]


def test_a_tighter_precision_is_honoured():
    for precision in (1e-3, 1e-4):
        solver = {"name": "wgf", "precision": precision}
        solution = solve("prod(normal_pdf(x, 0.8*abs(y), 0.6))", LINE, dimension=4, solver=solver, seed=2)
        assert_within_errors(solution, 2 * precision, variance=0.592563345685)


def test_chains_that_do_not_forget_their_start_are_doubted():
    """Each stays on its own side, and every average stands still."""
    solver = {
        "name": "wgf",
        "scheme": "linear",
        "init": {"name": "normal", "mean": 1, "sd": 1},
        "steps": 2000,
        "particles": 500,
    }
    solution = solve("normal_pdf(x, 8*sign(y), 1)", LINE, solver=solver, seed=1)
    assert "not-settled" in solution.warning_codes


def test_an_infinite_variance_is_not_given_as_settled(monkeypatch):
    monkeypatch.setattr("fe2kind_cli.solvers.smc.budget._USUAL_SECONDS", 2.0)
    assert not solve("normal_pdf(x, 0, sqrt(1 + 1.2*y^2))", LINE, solver="wgf", seed=1).converged


@pytest.mark.parametrize("domain", [LINE, [-6, 6]], ids=["chains", "population"])
def test_the_thread_count_changes_no_number(monkeypatch, domain):
    found = []
    for threads in "13":
        monkeypatch.setenv("FE2KIND_THREADS", threads)
        solver = {"name": "wgf", "particles": 20_001, "steps": 100}
        found.append(solve("prod(normal_pdf(x, 0.95*y, 1))", domain, dimension=6, solver=solver, seed=1))
    assert found[0].details["compiled"] and found[0].covariance == found[1].covariance
    np.testing.assert_array_equal(found[0].arrays["particles"], found[1].arrays["particles"])


def test_the_batch_step_moves_particles_and_leaves_their_law_alone():
    equation, rng = (
        equation_of("exp(-abs(x - y))/2", forcing="normal_pdf(x, 4, 1)", **{"lambda": 0.5}),
        np.random.default_rng(0),
    )
    old, parents = np.array([[-3.0, 0.0]]), rng.integers(2, size=20_000)
    new = Generation(np.hstack([old[:, parents] + rng.laplace(size=20_000), rng.normal(4, 1, (1, 20_000))]), parents)
    moved = BatchMove(equation, run_pilot(equation, rng))(new, old, 0.5, 0.5, False, rng)

    def truth(x):
        return (stats.laplace.cdf(x, -3) + stats.laplace.cdf(x)) / 4 + stats.norm.cdf(x, 4) / 2

    assert (moved != new.points).mean() > 0.5 and stats.kstest(moved[0], truth).pvalue > 0.01


def test_only_the_named_schemes_decline_a_jump():
    for settings in ({"scheme": "fixed-point"}, {"summation": "numpy"}):
        with pytest.raises(DeclinedError, match="jumps"):
            solve("uniform_pdf(x, y/2 - 1, y/2 + 1)", LINE, solver={"name": "wgf"} | settings)


def test_the_weak_residual_tells_a_wrong_cloud_from_a_right_one():
    equation = equation_of("prod(normal_pdf(x, 0.6*y, 0.8))", dimension=5)
    points, weights = np.random.default_rng(0).normal(size=(5, 20_000)), np.full((20_000, 1), 1 / 20_000)
    right, wide, heavy = (
        weak_residual(equation, KernelSum(s * points, f * weights), f) for s, f in ((1, 1), (2, 1), (1, 1.5))
    )
    assert right < 0.02 < 0.15 < wide and heavy == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("problem", "formula", "truth"),
    [
        (CHART | {"forcing": 1}, "u(0)", 499.579550082),
        (
            {
                "kernel": "where(norm(y) < R, prod(normal_pdf(y, 0.9*x, 0.1)), 0)",
                "domain": [["-R", "R"]] * 10,
                "parameters": {"R": "sqrt(22.67*0.1/1.9)"},
                "forcing": 1,
            },
            "u([0, 0, 0, 0, 0, 0, 0, 0, 0, 0])",
            200.766367866,
        ),
        (
            {"kernel": "prod(normal_pdf(y, x/2, 1))", "domain": [LINE] * 2, "forcing": "-sum(x^2)", "lam": 0.9},
            "u(0, 0)",
            -8 / 3 * (10 - 1 / 0.775),
        ),
        ({"kernel": "exp(-abs(x - y))/2", "domain": [0, 4], "forcing": 1}, "u(0) + u(2)", 3 + 5),
    ],
    ids=["run length", "ten-variable chart", "value function", "exit time, by hand"],
)
def test_walks_give_values_at_points(problem, formula, truth):
    solution = solve(**problem, report={"q": formula}, solver={"name": "wgf", "precision": 0.01}, seed=1)
    answer = solution.report["q"]
    assert solution.converged and "walks" in solution.details
    assert abs(answer["value"] - truth) < 4 * answer["error"] < 0.045 * abs(truth)


def test_walks_that_never_end_say_so():
    with pytest.raises(SolveError, match="diverges"):
        solve("normal_pdf(y, x/2, 1)", LINE, forcing=1, lam=1.2, report={"q": "u(0)"}, solver="wgf", seed=1)


def test_eval_walks_from_a_new_point(cli):
    config = (
        "problem: {kernel: 'laplace_pdf(y, x, 1)', forcing: 1, domain: [0, 4]}\nreport: {q: u(0)}\nsolver: wgf\nseed: 1"
    )
    stored = cli("run", "c.yaml", "--json", config=config).json["report"]["q"]
    header, *rows = cli("eval", "outputs/c", "--at", "0,2").out.split()
    (_, first, _), (_, second, error) = (map(float, row.split(",")) for row in rows)
    assert header == "x,u,stderr" and first == stored["value"] and abs(second - 5) < 4 * error < 0.4
    assert cli("compare", "c.yaml").status == 0 and cli("sample", "outputs/c").status == 2


def test_eval_warns_where_a_value_is_noisy(cli):
    cli("run", "c.yaml", config="problem: gaussian-toy\nsolver: {name: wgf, steps: 100}\nseed: 1")
    near, far = (cli("eval", "outputs/c", "--at", x) for x in (0.5, 9))
    _, value, error = map(float, near.out.split()[1].split(","))
    assert abs(value - stats.norm.pdf(0.5)) < 4 * error < 0.01 and near.err == ""
    assert "standard error is above" in far.err


def test_a_folder_of_the_earlier_default_keeps_to_it(cli):
    shutil.copytree(DATA / "format-1" / "earlier-default", "old")
    result = cli("run", "old/config.yaml", "--out", "old", "--set", "replicates=3")
    assert "earlier default" in result.err and "1 to solve" in result.err
    assert [run["settings"]["scheme"] for run in load_runs("old")] == ["fixed-point"] * 3
    cli("run", "old/config.yaml", "--out", "old", "--force")
    assert {run["settings"]["scheme"] for run in load_runs("old")} == {"linear"} and load("old", 1).mass


@pytest.mark.parametrize(("sd", "is_strong"), [(1, True), (0.1, False)])
def test_alpha_auto_leans_on_a_reference_only_if_that_helps(sd, is_strong):
    solver = {"name": "wgf", "scheme": "paper", "particles": 100, "reference": {"name": "normal", "mean": 0, "sd": sd}}
    chosen = solve_problem("gaussian-toy", solver | {"alpha": "auto"}, seed=1)
    alpha = chosen.details["alpha"]
    assert (alpha >= 0.1) == is_strong
    assert solve_problem("gaussian-toy", solver | {"alpha": alpha}, seed=1).variance == chosen.variance


def test_alpha_is_a_formula_or_auto():
    assert solve_problem("gaussian-toy", {"name": "wgf", "scheme": "paper", "steps": 2, "alpha": "1/8"}).mass
    with pytest.raises(InputError, match="from 0, or 'auto'"):
        solve_problem("gaussian-toy", {"name": "wgf", "alpha": -1})
