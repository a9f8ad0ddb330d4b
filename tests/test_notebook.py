"""A solution in a notebook: shown, drawn and saved."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from fe2kind_cli import InputError, load, load_runs, solve, solve_problem
from tests import meshes
from tests.conftest import DATA, contents

LOVE = {"kernel": "1/(1 + (x - y)^2)", "domain": [-1, 1], "forcing": 1}
KINDS = {
    "forced": lambda: solve(**LOVE, lam="1/pi", report={"middle": "u(0)"}),
    "found": lambda: solve(
        "c",
        [0, 1],
        forcing=1,
        parameters={"c": 0.1},
        find={"parameter": "c", "between": [0, 0.9], "so_that": "u(0) = 2"},
    ),
    "particles": lambda: solve_problem("gaussian-toy", {"name": "wgf", "particles": 200, "steps": 60}),
    "table": lambda: solve_problem({"name": "gp-ssm", "data": DATA / "training.csv"}),
    "system": lambda: solve({"a from a": "x*y", "a from b": 1, "b from a": 0.5}, states={"a": [0, 1], "b": "discrete"}),
    "mesh": lambda: solve("exp(-norm(x - y))", {"mesh": Path(meshes.ell(Path("a.vtk"))["mesh"])}, modes=12),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_solution_is_shown_drawn_and_saved_as_a_run_would_be(cli, kind):
    solution = KINDS[kind]()
    assert repr(solution).startswith("<Solution, ") and "±" in repr(solution) and len(repr(solution)) < 250
    assert "<td" in solution._repr_html_() and "status" in solution._repr_html_()
    assert isinstance(figure := solution.plot(), Figure) and any(axes.has_data() for axes in figure.axes)
    solution.save(Path("saved"), figure=False)
    x = solution.equation.core(1).scatter(5)
    np.testing.assert_array_equal(load("saved").values(x), solution.values(x))
    assert repr(load("saved")) == repr(solution)
    load("saved").save("copy", figure=False)
    assert contents("copy")["config.yaml"] == contents("saved")["config.yaml"]
    saved, rerun = (
        load_runs("saved")[0],
        cli("run", "saved/config.yaml", "--out", "saved", "--json", "--no-figure").json,
    )
    assert saved | {"seconds": 0, "details": 0} == rerun | {"seconds": 0, "details": 0}


def test_saving_replaces_another_equations_result_only_by_force(tmp_path):
    solve(**LOVE, lam=0.1).save(tmp_path)
    assert "solution.png" in contents(tmp_path)
    solve(**LOVE, lam=0.1).save(tmp_path, figure=False)  # as when a cell is run again
    with pytest.raises(InputError, match="force"):
        solve(**LOVE, lam=0.2).save(tmp_path)
    solve(**LOVE, lam=0.2).save(tmp_path, force=True, figure=False)
    assert load(tmp_path).equation.lam == 0.2


def test_a_callable_is_shown_and_drawn_but_not_saved(tmp_path):
    solution = solve(lambda x, y: np.minimum(x, y), [0, 1], modes=2)
    assert "eigenvalue 1 0.40528473" in repr(solution)
    assert solution.plot()._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="callable"):
        solution.save(tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_doubts_are_shown_and_text_is_not_markup():
    solution = solve(**LOVE, lam=0.3, solver={"name": "nystrom", "nodes": 3, "tolerance": 1e-9})
    solution.warnings.append("x < <b>")
    assert "not-converged" in repr(solution) and "tolerance-missed" in repr(solution)
    assert "above the tolerance" in solution._repr_html_() and "x &lt; &lt;b&gt;" in solution._repr_html_()


def test_numpy_arrays_and_scalars_are_taken_as_settings():
    parameters = {"a": np.float32(0.5), "v": np.array([1, 2]), "A": np.eye(2), "c": np.complex128(1), "n": np.array(2)}
    solver = {"name": "nystrom", "nodes": np.int64(4)}
    domain = np.array([[0, 1], [0, 2.0]])
    solution = solve(
        "c*a*sum(A @ v)/n",
        domain,
        forcing=np.int8(1),
        lam=np.float64(0.5),
        parameters=parameters,
        solver=solver,
        seed=np.int64(1),
    )
    assert solution(np.zeros(2)) == pytest.approx(4)


def test_a_solution_can_come_back_from_a_pool():
    solution = solve(**LOVE, lam=0.3)
    assert pickle.loads(pickle.dumps(solution))(0.2) == solution(0.2)
