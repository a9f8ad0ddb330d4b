"""Kernels in two dimensions that kink or blow up, mostly at x = y."""

import numpy as np
import pytest
from scipy.integrate import quad

from fe2kind_cli import InputError, solve

SQUARE = [[0, 1], [0, 1]]
QUICK = {"name": "nystrom", "tolerance": 0.002}  # above the default, so that nothing more is pursued
WAYS = {
    "Galerkin": lambda kernel, **more: solve(kernel, SQUARE, forcing=1, solver=QUICK, **more),
    "grid": lambda kernel, **more: solve(f"{kernel}*(1 + 1e-12*sin(x[0]*y[1]))", SQUARE, forcing=1, **more),
    "FFT": lambda kernel, **more: solve(kernel, {"box": SQUARE, "where": "x[0] < 2"}, forcing=1, solver=QUICK, **more),
    "system": lambda kernel, **more: solve({"a from a": kernel}, states={"a": SQUARE}, forcing={"a": 1}, **more),
}


def over_the_square_twice(order):
    """∬|x - y|^-order, in the polar coordinates of x - y."""

    def along(angle):
        cos, sin = np.cos(angle), np.sin(angle)
        powers = np.array([2, 3, 4]) - order
        return np.array([1, -cos - sin, cos * sin]) @ (cos**-powers / powers)

    return 8 * quad(along, 0, np.pi / 4)[0]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("order", [1, 1.4, 1.9])
def test_all_of_a_steep_pole_is_integrated(way, order):
    first_term = 0.002  # of Neumann's series. The geometric series is then right to a tenth of its square
    solution = WAYS[way](f"norm(x - y)^-{order}", lam=first_term / over_the_square_twice(order))
    off = abs(solution.mass - 1 / (1 - first_term))
    assert solution.converged
    assert off < min(solution.errors.mass + first_term**2 / 10, 0.005 * first_term)


@pytest.mark.parametrize("way", WAYS)
def test_a_pole_that_is_not_integrable_is_refused(way):
    with pytest.raises(InputError, match="not integrable"):
        WAYS[way]("1/norm(x - y)^2", lam=0.01)


def test_poles_along_the_axes_have_the_square_of_the_eigenvalue_on_a_line():
    plane = solve("prod(abs(x - y)^-0.8)", SQUARE, solver={"name": "nystrom", "tolerance": 0.05})
    line = solve("abs(x - y)^-0.8", [0, 1], solver=QUICK)
    error = plane.errors.eigenvalues[0] + 2 * line.eigenvalues[0] * line.errors.eigenvalues[0]
    assert abs(plane.eigenvalues[0] - line.eigenvalues[0] ** 2) < error < 1e-3 * plane.eigenvalues[0]


@pytest.mark.parametrize("kernel", ["exp(-norm(x - y)/0.3)", "-log(norm(x - y)/2)"])
def test_a_square_cut_into_two_states_has_the_same_mode(kernel):
    halves = {"a": [[0, 0.4], [0, 1]], "b": [[0.4, 1], [0, 1]]}
    system = solve({f"{a} from {b}": kernel for a in halves for b in halves}, states=halves)
    whole = solve(kernel, SQUARE, normalize="mass")
    assert system.converged
    assert abs(system.eigenvalues[0] - whole.eigenvalues[0]) < system.errors.eigenvalues[0]
    points = [[0, 0], [0.4, 0.5], [0.2, 0.9]]
    assert np.abs(system(points, state="a") - whole(points)).max() < system.error * whole([0.5, 0.5])


def test_two_groups_with_a_pole_have_the_derivative_by_their_wall():
    kernel, box = "-log(norm(x - y)/3)", [[0, "L"], [0, 1]]
    terms = {"a from a": f"0.3*({kernel})", "a from b": f"0.7*({kernel})", "b from a": kernel}
    system = solve(terms, states={"a": box, "b": box}, parameters={"L": 1.3}, sensitivity="all")
    below, above = (solve(kernel, box, parameters={"L": side}).eigenvalues[0] for side in (1.29, 1.31))
    assert system.sensitivity["eigenvalue"]["L"] == pytest.approx((above - below) / 0.02, rel=1e-3)


@pytest.mark.parametrize(
    "domain", [SQUARE, {"box": SQUARE, "where": "x[0] < 2"}, None], ids=["box", "region", "system"]
)
@pytest.mark.parametrize(
    ("kernel", "forcing", "place"),
    [
        ("exp(-norm(x - y))/2", "1 + 1e-5*norm(x - 0.37)^-1.5", "x = (0.37, 0.37)"),
        ("exp(-norm(x - y))/2 + 1e-5*norm(y)^-1.5", "1", "y = (0, 0)"),
        ("exp(-norm(x - y))/2", "1 + 1e-3*norm(x + 0.2)^-1.5", None),  # outside
        ("exp(-norm(x - y))/2", "1 + 1e-2*log(norm(x - 0.37))", None),  # too mild to matter
        ("0.1/norm(x - y)", "1 + sin(9*norm(x - 0.37))/norm(x - 0.37)", None),  # finite
    ],
)
def test_a_pole_elsewhere_is_named_and_is_not_ok(domain, kernel, forcing, place, monkeypatch):
    for name in ("_GRID_SECONDS", "_LEVEL_SECONDS"):
        monkeypatch.setattr(f"fe2kind_cli.solvers.nystrom.adaptive.{name}", 1.0)
    loose = {"name": "nystrom", "tolerance": 0.05}
    if domain is None:
        solution = solve({"a from a": kernel}, states={"a": SQUARE}, forcing={"a": forcing}, solver=loose)
    else:
        solution = solve(kernel, domain, forcing=forcing, solver=loose)
    assert solution.converged == (place is None)
    assert place is None or any(f"a pole near {place}" in warning for warning in solution.warnings)
