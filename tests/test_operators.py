"""What holds for every kind of domain and of operator."""

import numpy as np
import pytest

from fe2kind_cli import FormulaProblem
from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.equation.domains.mesh import Mesh
from fe2kind_cli.equation.domains.shapes import Sites
from fe2kind_cli.operators.coupled import SystemOperator
from fe2kind_cli.operators.dense import factored
from fe2kind_cli.operators.discrete import solve_on
from fe2kind_cli.operators.fourier import FourierOperator
from fe2kind_cli.operators.galerkin import GalerkinOperator
from fe2kind_cli.operators.linear import Resolvent
from fe2kind_cli.operators.sampled import GridOperator, RuleOperator
from fe2kind_cli.operators.scattered import ScatteredOperator
from fe2kind_cli.operators.spaces import Space
from fe2kind_cli.quadrature.grids import Axis, Grid
from fe2kind_cli.quadrature.panels import Panels
from fe2kind_cli.work import Work

CORNERS = np.array([[0, 0], [2, 0], [2, 1], [0, 3.0]])
MESH = Mesh.of({"points": CORNERS, "cells_quad": np.array([range(4)]), "curved": np.array(False)})
DISC = {"box": [[-1, 3], [-1, 1]], "where": "norm(x) < 1"}
DOMAINS = {
    "interval": (Domain.from_sides([(1, 3)]), 2),
    "box": (Domain.from_sides([(0, 1), (-2, 2), (5, 8)]), 12),
    "mesh": (MESH, 4),
    "sites": (Sites.of({"points": CORNERS, "weights": np.arange(1, 5.0)}), 10),
    "region": (FormulaProblem(kernel=1, domain=DISC).equation().domain, np.pi),
}


@pytest.mark.parametrize(("domain", "volume"), DOMAINS.values(), ids=DOMAINS)
def test_a_domain_integrates_contains_and_scatters(domain, volume):
    nodes, weights = domain.rule(6)
    points = domain.scatter(2000)
    assert weights.sum() == pytest.approx(volume)
    assert domain.admits(nodes).all() and domain.contains(points).all()
    assert not domain.contains(points + 2 * (domain.high - domain.low)[:, None]).any()
    np.testing.assert_allclose((points**2).mean(axis=1), nodes**2 @ weights / volume, rtol=0.01)
    assert domain.contains(domain.reflect(3 * points)[0]).all()


def panels(count):
    return [Space.of(Panels(np.linspace(-24, 24, count + 1)))]


def grid(step, frame=((1, 0), (0, 1))):
    return Grid((Axis(0, step, 0, (-24, 24), (False, False)),) * 2, np.array(frame, float))


# Each kind: its dimension, how it is made, and a finer layout.
KINDS = {
    "panels": (1, lambda equation: SystemOperator(equation, panels(12), Work()), panels(24)),
    "rule": (1, lambda equation: RuleOperator(equation, equation.domain.rule(110), Work()), None),
    "sparse grid": (2, lambda equation: GridOperator(equation, grid(0.75), Work(), 1e-9), grid(0.7)),
    "sheared grid": (2, lambda equation: GridOperator(equation, grid(0.7, [[1, 0], [0.3, 1]]), Work(), 1e-9), None),
}
VARIANCE = 1 / (1 - 0.9**2)


def chain(dimension, **more):
    kernel = "prod(normal_pdf(x, 0.9*y, 1))"
    domain = [-24, 24] if dimension == 1 else ["-inf", "inf"]
    return FormulaProblem(kernel=kernel, domain=domain, dimension=dimension, **more).equation()


def density(x):
    return np.exp(-0.5 * (x**2).sum(axis=0) / VARIANCE) / (2 * np.pi * VARIANCE) ** (len(x) / 2)


@pytest.mark.parametrize("kind", KINDS)
def test_an_operator_applies_itself_and_its_transpose(kind):
    dimension, make, finer = KINDS[kind]
    operator = make(chain(dimension))
    assert operator.dense == ("grid" not in kind)
    for one in [operator] if finer is None else [operator, operator.refined(finer)]:
        u, v = density(one.nodes), np.cos(np.arange(one.size))
        assert one.weights @ u == pytest.approx(1, abs=1e-9)
        np.testing.assert_allclose(one.apply(u), u, atol=1e-9)
        assert v @ one.apply(u) == pytest.approx(one.apply_transposed(v) @ u)
        resolvent = Resolvent(one, 0.5)
        assert v @ resolvent.solve(u) == pytest.approx(resolvent.solve_transposed(v) @ u)


@pytest.mark.parametrize("kind", KINDS)
def test_solves_and_eigenpairs_hold_on_every_operator_and_between_its_nodes(kind):
    dimension, make, _ = KINDS[kind]
    x = np.random.default_rng(0).normal(0, 2, (dimension, 9))
    forced = chain(dimension, forcing=f"0.2*prod(normal_pdf(x, 0, sqrt({VARIANCE})))", lambda_=0.8)
    np.testing.assert_allclose(solve_on(make(forced)).function.values(forced, x)[:, 0], density(x), rtol=1e-7)
    free = chain(dimension, modes=2)
    found = solve_on(make(free))
    np.testing.assert_allclose(found.eigenvalues[:2], [1, 0.9], rtol=1e-8)
    assert np.ptp(np.log(np.abs(found.function.values(free, x)[:, 0]) / density(x))) < 1e-6


@pytest.mark.parametrize(
    ("kind", "resolution"), [(FourierOperator, 40), (ScatteredOperator, 20), (GalerkinOperator, 10)]
)
def test_operators_that_are_refined_by_levels_keep_the_same_contract(kind, resolution):
    """On the unit square, cos(x[0] - y[0]) has the eigenvalues (1 ± sin 1)/2."""
    square = [[0, 1], [0, 1]]
    domain = square if kind is GalerkinOperator else {"box": square, "where": "x[0] < 2"}
    equation = FormulaProblem(kernel="cos(x[0] - y[0])", domain=domain, modes=2).equation()
    first, x = kind(equation, resolution, 1e-9, Work()), np.random.default_rng(0).random((2, 9))
    for one in (first, first.refined(1.5 * resolution)):
        u, v, found = np.sin(one.nodes[0]), np.cos(np.arange(one.size)), solve_on(one)
        assert one.weights.sum() == pytest.approx(1)
        assert v @ one.apply(u) == pytest.approx(one.apply_transposed(v) @ u)
        np.testing.assert_allclose(found.eigenvalues[:2], (1 + np.sin([1, -1])) / 2, rtol=1e-7)
        assert np.ptp(np.log(np.abs(found.function.values(equation, x)[:, 0]) / np.cos(x[0] - 0.5))) < 1e-6


def test_refined_panels_reuse_what_a_fresh_operator_would_compute():
    equation = FormulaProblem(kernel="log(abs(x - y))*(y < 3)", domain=[-24, 24]).equation()
    layout = [Space.of(panels(4)[0].panels.with_edges(np.array([3.0, 7.0, 30.0])))]
    reused = SystemOperator(equation, panels(4), Work()).refined(layout)
    np.testing.assert_allclose(reused.matrix, SystemOperator(equation, layout, Work()).matrix, atol=1e-12)


REGION = {"box": [[0, 1], [0, 1]], "where": "x[0] < 2"}
UNIT_GRID = Grid.over(np.zeros(2), np.ones(2), np.full(2, 0.15))


@pytest.mark.parametrize("size", [6, 140])
def test_a_dense_matrix_of_any_size_solves_and_has_a_condition_number(size):
    rng = np.random.default_rng(0)
    matrix, right = 3 * np.eye(size) + rng.random((size, size)), rng.random(size)
    ready = factored(matrix.copy())
    assert np.allclose(matrix @ ready.solve(right, False), right)
    assert np.allclose(matrix.T @ ready.solve(right, True), right)
    assert 0.3 < ready.condition() / np.linalg.cond(matrix, np.inf) < 1.001
    assert factored(np.ones((size, size))).condition() > 1e15
