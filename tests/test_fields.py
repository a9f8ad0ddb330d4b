"""Eigenproblems and forced equations on meshes, point sets, regions and boxes."""

import numpy as np
import pytest
import yaml
from scipy.spatial.distance import cdist
from scipy.special import jn_zeros

from fe2kind_cli import DeclinedError, InputError, SolveError, solve, solve_problem
from fe2kind_cli.equation.domains.shapes import joined
from fe2kind_cli.problems.formula import FormulaProblem
from fe2kind_cli.quadrature.compression import compressed
from tests import meshes
from tests.conftest import DATA
from tests.meshes import ELL_POINTS, ELL_TRIANGLES

pytestmark = pytest.mark.slow

CASES = {case["id"]: case for case in yaml.safe_load((DATA / "fields.yaml").read_text())}
DISC = {"box": [[-1, 1], [-1, 1]], "where": "norm(x) < 1"}
ELL_REGION = {"box": [[0, 1], [0, 1]], "where": "x[0] < 0.5 or x[1] < 0.5"}
EXPONENTIAL, ELL_VALUES = "exp(-norm(x - y)/0.2)", CASES["ell"]["eigenvalues"]
DISGUISED = f"{EXPONENTIAL} + 1e-30*x[0]*y[0]"  # no function of x - y, by its form


def to(tolerance):
    return {"name": "nystrom", "tolerance": tolerance}


def assert_eigenvalues(solution, truth, within, known_to=1e-11):
    """Within the stated errors, and within a share of the first."""
    missed = np.abs(np.subtract(solution.eigenvalues, truth))
    assert solution.converged, solution.warnings
    assert (missed <= np.add(solution.errors.eigenvalues, known_to * truth[0])).all()
    assert missed.max() < within * truth[0]


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_known_eigenvalues(tmp_path, case):
    problem = case["problem"] | {"modes": len(case["eigenvalues"])}
    problem |= {"domain": meshes.ell(tmp_path / "a.msh")} if problem["domain"] == "ell" else {}
    solution = solve_problem(problem)
    assert_eigenvalues(solution, case["eigenvalues"], case["within"], 1e-7 if case["id"] == "cube" else 1e-11)
    assert solution.warning_codes == []


@pytest.mark.parametrize("form", ["fine mesh", "region", "map", "tilted", "general"])
def test_the_same_shape_in_another_form_has_the_same_eigenvalues(tmp_path, form):
    path, triangles = tmp_path / "a.vtu", [("triangle", ELL_TRIANGLES)]
    domain = {
        "fine mesh": lambda: meshes.ell(path, 6),
        "region": lambda: ELL_REGION,
        "map": lambda: meshes.write(path, ELL_POINTS + np.array([6e5, 5.4e6]), triangles),
        "tilted": lambda: meshes.write(path, ELL_POINTS @ [[0.6, 0, 0.8], [0, 1, 0]], triangles),
        "general": lambda: meshes.ell(path),
    }[form]()
    is_hard = form in ("general", "tilted")
    solution = solve(
        DISGUISED if form == "general" else EXPONENTIAL, domain, modes=8, solver=to(0.02) if is_hard else None
    )
    assert_eigenvalues(solution, ELL_VALUES[:8], 5e-3 if is_hard else 1e-5)


def test_every_repeated_eigenvalue_of_a_sphere_is_found(tmp_path):
    """By the Funk-Hecke formula. The polyhedron has 8e-4 less area."""
    solution = solve("exp(-norm(x - y)/0.5)", meshes.sphere(tmp_path / "a.obj", 5), modes=16, solver=to(5e-3))
    truth = np.repeat([1.42694563535, 0.759518344888, 0.37392863557, 0.192069047722], [1, 3, 5, 7])
    assert_eigenvalues(solution, truth, 2e-3, known_to=8e-4)


def test_a_singular_kernel_on_a_disc():
    """Its first three eigenvalues are all 1/j², for the first zero j of Bessel's J0 (Kac, 1970)."""
    assert_eigenvalues(solve("-log(norm(x - y))/(2*pi)", DISC, modes=3), [jn_zeros(0, 1)[0] ** -2] * 3, 1e-4)


@pytest.mark.parametrize(
    ("count", "kernel", "method", "within"),
    [
        (700, EXPONENTIAL, "scattered nodes", 1e-8),
        (1500, EXPONENTIAL, "FFT", 2e-5),
        (2500, DISGUISED, "scattered nodes", 1e-3),
    ],
)
def test_sites_give_the_eigenvalues_of_their_matrix(monkeypatch, count, kernel, method, within):
    monkeypatch.setattr("fe2kind_cli.solvers.nystrom.levels.choice._FEW_SITES", 1000)
    rng = np.random.default_rng(0)
    points, weights = rng.random((count, 2)) ** 2 + [6e5, 5.4e6], rng.random(count)
    truth = np.linalg.eigvalsh(np.exp(-cdist(points, points) / 0.2) * np.sqrt(np.outer(weights, weights)))[:-7:-1]
    solution = solve(kernel, {"points": points.tolist(), "weight": weights.tolist()}, modes=6)
    assert solution.details["method"] == method
    assert_eigenvalues(solution, truth, within)


def test_more_modes_than_sites_is_an_error():
    with pytest.raises((InputError, SolveError), match="3 points"):
        solve(EXPONENTIAL, {"points": [[0, 0], [1, 0], [0, 1]]}, modes=4)


@pytest.mark.parametrize(
    ("box", "where", "measure"),
    [
        ([[-1, 1]] * 2, "0.9 < norm(x) < 1", 0.19 * np.pi),
        ([[0, 3]] * 2, "x[1] < x[0]^2 and x[0] < 1", 1 / 3),
        ([[-9, 9]] * 2, "norm(x - 5) < 1 or norm(x + 5) < 0.5", 1.25 * np.pi),
        ([[0, 1]] * 2, "abs(x[0] - 0.123) > 0.001", 0.998),
        ([[0, 1]] * 3, "abs(x[1] - 0.37) < 0.001 or x[2] < 0.5", 0.501),
        ([[0, 10]], "sin(x) > 0", 2 * np.pi),
        ([[-1, 1]] * 3, "norm(x) < 1", 4 * np.pi / 3),
    ],
)
def test_a_region_is_integrated_up_to_its_boundary(box, where, measure):
    shape = FormulaProblem(kernel=1, domain={"box": box, "where": where}).equation().domain
    assert shape.measure == pytest.approx(measure, rel=1e-8 if len(box) < 3 else 1e-5)


@pytest.mark.parametrize(
    ("where", "words"), [("norm(x) > 5", "narrow the box"), ("x[0] < y[0]", "x alone"), ("x[0]", "comparison")]
)
def test_a_bad_region_is_named(where, words):
    with pytest.raises(InputError, match=words):
        solve("1", DISC | {"where": where})


def test_few_nodes_stand_for_a_fine_rule_also_beside_a_notch(tmp_path):
    shape = FormulaProblem(kernel=1, domain=meshes.ell(tmp_path / "a.vtk", 5)).equation().domain
    fine = joined(shape.batches(np.full(2, 0.005)))
    for count in (1600, 3200):
        nodes, weights = compressed(fine, count, 9, np.ones(2))
        wave, truth = (np.cos(23 * x[0] - 17 * x[1]) @ w for x, w in ((nodes, weights), fine))
        assert weights.min() > 0 and len(weights) < 1.3 * count and abs(wave - truth) < 1e-5 * (1600 / count) ** 4


@pytest.mark.parametrize("solver", ["nystrom", "wgf"])
def test_the_run_length_of_a_bivariate_chart(solver):
    """From its radial equation, by Gauss quadrature."""
    domain = {"box": [["-R", "R"]] * 2, "where": "norm(x) < R"}
    settings = {"parameters": {"R": "sqrt(9.65*0.2/1.8)"}, "forcing": 1, "report": {"length": "u(0, 0)"}}
    solution = solve("prod(normal_pdf(y, 0.8*x, 0.2))", domain, solver=solver, seed=1, **settings)
    value, error = solution.report["length"].values()
    assert solution.converged and abs(value - 200.2175652302) < (1 if solver == "nystrom" else 4) * error
    assert error < (0.002 if solver == "nystrom" else 2)


@pytest.mark.parametrize("solver", ["nystrom", "wgf", "rjmcmc"])
def test_every_solver_takes_a_region(solver):
    """u = 1 + c x[0]², where c = 0.2 ∫u = 0.2 π (1 + c/4)."""
    solution, c = solve("0.2*x[0]^2", DISC, forcing=1, solver=solver, seed=2), 0.2 * np.pi / (1 - 0.05 * np.pi)
    error = solution.errors.mass if solver == "nystrom" else 4 * solution.stderr.mass
    assert solution.converged and abs(solution.mass - 5 * c) <= error + 1e-9


@pytest.mark.parametrize("more", [{}, {"forcing": 1, "report": {"time": "u(0.1, 0.1)"}}], ids=["cloud", "walks"])
def test_particles_decline_a_mesh_and_points(tmp_path, more):
    for domain in (meshes.ell(tmp_path / "a.vtk"), {"points": ELL_POINTS}):
        with pytest.raises(DeclinedError, match="nystrom"):
            solve("prod(normal_pdf(y, x, 0.3))", domain, solver="wgf", **more)


def test_a_forced_equation_is_right_up_to_the_corners(tmp_path):
    """Two families of operator that share no nodes."""
    corners, settings = [[0, 0], [2, 0], [2, 1], [0, 1]], {"forcing": "1 + x[0]*x[1]", "lam": 2}
    on_mesh = solve(
        f"(1 + y[0])*{EXPONENTIAL}/2", meshes.write(tmp_path / "a.vtu", corners, [("quad", [range(4)])]), **settings
    )
    on_box = solve(f"(1 + y[0])*{EXPONENTIAL}/2", [[0, 2], [0, 1]], **settings)
    x = np.vstack([corners, np.random.default_rng(0).random((50, 2)) * [2, 1]])
    assert [one.details["method"] for one in (on_mesh, on_box)] == ["FFT", "Galerkin"]
    assert np.abs(on_mesh(x) - on_box(x)).max() / on_box(x).max() < on_mesh.error + on_box.error < 1e-4


def test_a_derivative_on_a_shape():
    def solved(length, **more):
        return solve("exp(-norm(x - y)/a)", ELL_REGION, parameters={"a": length}, **more)

    slope = (solved(0.202).eigenvalues[0] - solved(0.198).eigenvalues[0]) / 0.004
    assert solved(0.2, sensitivity=["a"]).sensitivity["eigenvalue"]["a"] == pytest.approx(slope, rel=2e-4)


@pytest.mark.parametrize(("domain", "kernel"), [(ELL_REGION, EXPONENTIAL), ([0, 1], "min(x, y)")])
def test_explained_takes_the_fewest_modes_that_hold_the_share(domain, kernel):
    values = np.divide(ELL_VALUES, 0.75) if domain == ELL_REGION else 2 / (np.pi * (np.arange(50) + 0.5)) ** 2
    share = 0.7 if domain == ELL_REGION else 0.99
    solution = solve(kernel, domain, explained=share)
    np.testing.assert_allclose(solution.explained, values[: 1 + np.searchsorted(np.cumsum(values), share)], atol=1e-5)


@pytest.mark.parametrize("keys", [{"explained": 95}, {"explained": 0.9, "modes": 3}, {"explained": 0.9, "forcing": 1}])
def test_explained_is_a_share_of_an_eigenproblem(keys):
    with pytest.raises(InputError, match="explained"):
        solve("min(x, y)", [0, 1], **keys)


@pytest.mark.parametrize("kernel", ["max(0, 1 - norm(x - y)/0.5)", "1 - sum((x - y)^2)*3"])
def test_a_kernel_that_is_no_covariance_is_named(kernel):
    """The first is one on a line, but not in the plane, and its leading eigenvalues are all positive."""
    assert "not-a-covariance" in solve(kernel, ELL_REGION, modes=3, solver=to(0.01)).warning_codes


def test_a_narrow_peak_that_the_nodes_miss_is_not_ok():
    forcing = "1 + prod(normal_pdf(x, [0.31, 0.27], 1e-5))"
    solution = solve(EXPONENTIAL, ELL_REGION, forcing=forcing, solver=to(0.01))
    assert not solution.converged and "unseen-mass" in solution.warning_codes
