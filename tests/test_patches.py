"""Formulas in several dimensions that differ on a patch so small that every node may miss it."""

from itertools import product

import numpy as np
import pytest

from fe2kind_cli import solve

SQUARE = [[0, 1], [0, 1]]
WAYS = {
    "box": lambda kernel, forcing: solve(kernel, SQUARE, forcing=forcing),
    "region": lambda kernel, forcing: solve(kernel, {"box": SQUARE, "where": "x[0] < 2"}, forcing=forcing),
    "system": lambda kernel, forcing: solve({"a from a": kernel}, states={"a": SQUARE}, forcing={"a": forcing}),
}
HALF = "0.5*exp(-1e-12*norm(x - y)^2)"  # so that u has twice the forcing's mass
# Each has an integral of 1.
DISC = "where(norm(x - 0.37) < 1e-4, 1e8/pi, 0)"
CONE = "max(0, 1 - norm(x - 0.37)/1e-4)*3e8/pi"
STRIP = "where(abs(x[0] - x[1] - 0.13) < 1e-7, 1/2e-7/0.87, 0)"
DIAMOND = "where(abs(x[0] + x[1] - 0.74) < 1e-4, 1, 0)*where(abs(x[0] - x[1] - 0.13) < 1e-4, 1/2e-8, 0)"


@pytest.mark.parametrize(
    ("way", "patch"),
    [*product(WAYS, [DISC, STRIP]), ("region", DIAMOND), ("system", DIAMOND), ("system", CONE)],
)
def test_nodes_follow_a_patch_that_stays_in_one_place(way, patch):
    solution = WAYS[way](HALF, f"1 + {patch}")
    assert solution.converged
    assert abs(solution.mass - 4) < solution.errors.mass < 1e-5


@pytest.mark.parametrize("way", WAYS)
def test_a_patch_that_moves_with_x_is_named_and_is_not_ok(way, monkeypatch):
    for name in ("_GRID_SECONDS", "_LEVEL_SECONDS"):
        monkeypatch.setattr(f"fe2kind_cli.solvers.nystrom.adaptive.{name}", 0.3)
    solution = WAYS[way]("0.25 + where(norm(x - y - 0.0123) < 1e-5, 1e9, 0)", "1")
    assert not solution.converged
    assert any("kernel differs on a small patch" in warning for warning in solution.warnings)
    assert "unseen-mass" in solution.warning_codes


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("forcing", "mass"),
    [
        (f"1 + 1e-9*{DISC}", 1 + 1e-9),
        ("where(norm(x) < 1.414, 1, 0)", 1 - (np.sqrt(2) - 1.414) ** 2),  # a corner is cut off
    ],
)
def test_a_faint_patch_is_counted_in_the_error(way, forcing, mass):
    solution = WAYS[way](HALF, forcing)
    assert solution.converged
    assert abs(solution.mass - 2 * mass) < solution.errors.mass < 1e-5


@pytest.mark.parametrize("way", WAYS)
def test_a_border_along_the_wall_encloses_nothing(way):
    solution = WAYS[way](HALF, "max(x[0], 0) + where(x[1] <= 1, 0.5, 7)")
    assert solution.converged
    assert solution.error < 1e-8
    assert solution.mass == pytest.approx(2, abs=1e-9)


def test_a_flat_top_is_no_narrow_peak():
    disc = {"box": [[-1, 1], [-1, 1]], "where": "norm(x) < 1"}
    solution = solve(f"{HALF}/pi", disc, forcing="where(norm(x) < 1, 1, 0)")
    assert solution.converged
    assert solution.mass == pytest.approx(2 * np.pi, abs=1e-8)


def test_a_patch_on_a_surface_is_found(tmp_path):
    (tmp_path / "roof.obj").write_text("v 0 0 0\nv 1 0 0\nv 1 .6 .8\nv 0 .6 .8\nf 1 2 3 4\n")
    roof = {"mesh": tmp_path / "roof.obj"}
    assert solve(HALF, roof, forcing="where(x[2] >= 0, 1, 9)").converged
    solution = solve(HALF, roof, forcing="1 + where(norm(x - [0.37, 0.3, 0.4]) < 0.004, 2e4, 0)")
    assert solution.converged
    assert abs(solution.mass - 2 * (1 + 2e4 * np.pi * 0.004**2)) < solution.errors.mass < 1e-5


def test_cells_between_kinks_that_merely_cross_are_no_patches():
    turns = np.arange(15)
    lines = zip(np.cos(turns), np.sin(turns), 0.2 * np.sin(7 * turns), strict=True)
    forcing = " + ".join(f"abs({a}*(x[0] - 0.5) + {b}*(x[1] - 0.5) - {c})" for a, b, c in lines)
    assert solve("0.5*exp(-norm(x - y)^2)", SQUARE, forcing=forcing).converged
