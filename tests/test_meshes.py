"""Reading meshes and point sets, and what is written on them."""

import shutil
from pathlib import Path

import meshio
import numpy as np
import pytest

from fe2kind_cli import FormulaProblem, InputError, limits, load, load_runs, solve
from tests import meshes
from tests.conftest import shell
from tests.meshes import CUBE, ELL_POINTS, ELL_QUADS, ELL_TRIANGLES, write

pytestmark = pytest.mark.slow

FORMATS = [
    *[(f"a.{ending}", None, {}) for ending in ("msh", "vtk", "vtu", "inp", "obj", "stl", "ply", "off", "mesh", "bdf")],
    ("a.msh", "gmsh", {"binary": False}),
    ("a.msh", "gmsh22", {"binary": False}),
    ("a.stl", None, {"binary": True}),
    ("a.ply", None, {"binary": False}),
    ("a.vtk", None, {"binary": False}),
    ("A.VTU", "vtu", {"binary": False}),
]
FIELD = (
    "problem: {kernel: exp(-norm(x - y)), modes: 6, domain: {mesh: a.vtk}}\nsolver: {name: nystrom, tolerance: 2e-3}\n"
)


def shape(domain):
    return FormulaProblem(kernel=1, domain=domain).equation().domain


def moments(domain):
    """The measure, and the integral of x[0]^2 x[1]."""
    nodes, weights = shape(domain).rule(4)
    return pytest.approx([weights.sum(), weights @ (nodes[0] ** 2 * nodes[1])], rel=1e-12)


ELL = [3 / 4, 1 / 6 - 7 / 24 * 3 / 8]


@pytest.mark.parametrize(("name", "file_format", "options"), FORMATS)
def test_every_format_gives_the_same_plane_shape(tmp_path, capsys, name, file_format, options):
    domain = write(tmp_path / name, ELL_POINTS, [("triangle", ELL_TRIANGLES)], file_format, **options)
    assert moments(domain) == ELL and shape(domain).dimension == 2
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    "cells",
    [
        [("quad", ELL_QUADS)],
        [("quad", ELL_QUADS[:2]), ("triangle", ELL_TRIANGLES[[2, 5]])],
        [("polygon", [[0, 2, 5, 4, 7, 6]])],
        [("triangle", np.vstack([ELL_TRIANGLES[:3, ::-1], ELL_TRIANGLES[3:]]))],
        [("triangle", np.vstack([ELL_TRIANGLES, ELL_TRIANGLES[:2, ::-1], [[0, 1, 2]]]))],
        [("vertex", [[8]]), ("line", [[0, 1], [7, 8]]), ("triangle", ELL_TRIANGLES)],
    ],
    ids=["quads", "mixed", "polygon", "reversed", "repeated and flat", "boundary"],
)
def test_how_a_shape_is_cut_into_cells_changes_nothing(tmp_path, cells):
    unused = np.vstack([np.pad(ELL_POINTS, ((0, 0), (0, 1))), [9, 9, 9]])
    domain = write(tmp_path / "a.vtu", unused, cells)
    assert moments(domain) == ELL and shape(domain).high.tolist() == [1, 1]


@pytest.mark.parametrize(
    "cells",
    [
        [("hexahedron", [range(8)]), ("quad", [range(4)])],
        [("wedge", [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]])],
        [("pyramid", [[0, 1, 2, 3, 6], [0, 1, 5, 4, 6]]), ("tetra", [[0, 3, 7, 6], [0, 4, 7, 6]])],
    ],
)
def test_solid_cells(tmp_path, cells):
    assert moments(write(tmp_path / "a.vtu", CUBE * [1, 2, 3], cells)) == [6, 2]


def test_a_warped_brick_has_its_trilinear_volume(tmp_path):
    corners = CUBE.copy()
    corners[6, 2] = 2
    assert shape(write(tmp_path / "a.vtu", corners, [("hexahedron", [range(8)])])).measure == pytest.approx(1.25)


@pytest.mark.parametrize(("bulge", "codes"), [(0, []), (0.1, ["curved-cells"])])
def test_curved_cells_are_read_by_their_corners(tmp_path, bulge, codes):
    points = [[0, 0], [1, 0], [0, 1], [0.5, -bulge], [0.5, 0.5], [0, 0.5]]
    solution = solve("1", write(tmp_path / "a.vtu", points, [("triangle6", [range(6)])]))
    assert (solution.eigenvalues, solution.warning_codes) == ([pytest.approx(0.5)], codes)


@pytest.mark.parametrize(("name", "file_format", "options"), FORMATS)
@pytest.mark.parametrize("kept", [0.1, 0.5, 0.85])
def test_a_file_that_is_cut_short_is_an_error(cli, name, file_format, options, kept):
    path, (points, triangles) = Path(name), meshes.quartered(ELL_POINTS, ELL_TRIANGLES, 2)
    write(path, points, [("triangle", triangles)], file_format, **options)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)].rstrip(b"\n"))
    result = cli("check", "c.yaml", config=FIELD.replace("a.vtk", name))
    assert (result.status, result.out) == (2, "") and name in result.err


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.obj", "v 0 0 0\nv 1 nan 0\nv 0 1 0\nf 1 2 3\n", "vertex 2 has a coordinate that is NaN"),
        ("a.obj", "v 0 0 0\nv 1 0 0\n", "no cells"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 4\n", "does not exist"),
        ("a.obj", "v 0 0 0\nv 1 1 0\nv 2 2 0\nf 1 2 3\n", "no size"),
        ("a.obj", "v 0 0 0\nv 1 1 0\nv 1 0 0\nv 0 1 0\nf 1 2 3 4\n", "crosses itself"),
        ("a.msh", "", "empty"),
        ("a.msh", "hello\n", "is no gmsh file"),
        ("a.csv", "0,1\n", "does not end as a mesh file does"),
        ("a.vtk", None, "cannot read"),
    ],
)
def test_a_bad_mesh_is_named(cli, name, text, words):
    if text is not None:
        Path(name).write_text(text)
    result = cli("run", "c.yaml", config=FIELD.replace("a.vtk", name))
    assert (result.status, result.out) == (2, "") and words in " ".join(result.err.split())


@pytest.mark.parametrize("limit", ["MESH_BYTES", "MESH_CELLS"])
def test_a_mesh_has_limits(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 5)
    with pytest.raises(InputError, match="limit"):
        solve("1", meshes.ell(tmp_path / "a.vtk"))


@pytest.mark.parametrize(
    ("text", "keys", "weights"),
    [
        ("east,north\n0,1.5\n2,3\n", {}, [0.5, 0.5]),
        ("0 1.5\n2 3\n", {}, [0.5, 0.5]),
        ('\ufeff"";"a";"b"\r\n"1";0;1,5\r\n"2";2;3\r\n', {}, [0.5, 0.5]),
        ("id,Y,X,zinc\n7,1.5,0,80\n8,3,2,90\n", {}, [0.5, 0.5]),
        ("area\ta\tb\n4\t0\t1.5\n0\t2\t3\n", {"weight": "area"}, [4, 0]),
        ("site,n,e,w\nA,1.5,0,1\nB,3,2,2\n", {"columns": ["e", 2], "weight": "w"}, [1, 2]),
    ],
)
def test_point_tables(tmp_path, text, keys, weights):
    (tmp_path / "p.csv").write_bytes(text.encode())
    sites = shape({"points": str(tmp_path / "p.csv")} | keys)
    assert (sites.points.T.tolist(), sites.weights.tolist()) == ([[0, 1.5], [2, 3]], weights)


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("x,y\n0,1\n2,\n", {}, "line 3"),
        ("x,y,w\n0,1,1\n2,3,-1\n", {"weight": "w"}, "negative"),
        ("a,b,w\nca 0,1,1\n2,3,1\n", {"weight": "w"}, "column 1"),
        ("x,y\n0,1\n", {"weight": "w"}, "'w'"),
        ("x,y\n0,1\n", {"columns": ["x", "x"]}, "twice"),
        ("x,y\n0,1\n", {"colums": ["x"]}, "columns"),
    ],
)
def test_bad_point_tables(tmp_path, text, keys, words):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        solve("1", {"points": str(tmp_path / "p.csv")} | keys)


def test_a_result_has_its_fields_on_the_vertices_and_outlives_its_mesh_file(cli):
    points, triangles = meshes.quartered(ELL_POINTS, ELL_TRIANGLES)
    write(Path("a.vtk"), np.vstack([[5, 5], points]), [("triangle", triangles + 1)])
    record = cli("run", "c.yaml", "--json", config=FIELD).json
    Path("a.vtk").unlink()
    shutil.move("outputs/c", "moved")
    written, solution = meshio.read("moved/solution.vtu"), load("moved")
    modes = np.array([written.point_data[name] for name in ("u", "u2", "u3", "u4", "u5", "u6")])
    np.testing.assert_array_equal(written.points[written.cells_dict["triangle"], :2], points[triangles])
    np.testing.assert_array_equal(written.point_data["vertex"], 1 + np.arange(len(points)))
    np.testing.assert_allclose(modes[2], solution(points, mode=3), atol=1e-12)
    np.testing.assert_allclose(written.point_data["variance_left_out"], 1 - record["eigenvalues"] @ modes**2)
    assert cli("eval", "moved", "--at", "0.2,0.9").err == "" != cli("eval", "moved", "--at", "0.9,0.9").err

    assert cli("sample", "moved", "--out", "f.vtu", "-n", 2000, "--seed", 1).status == 0
    fields = np.array([one for name, one in meshio.read("f.vtu").point_data.items() if name.startswith("field")])
    assert len(fields) == 2000 and abs(np.cov(fields.T) - modes.T * record["eigenvalues"] @ modes).max() < 0.12
    assert "exists already" in cli("sample", "moved", "--out", "f.vtu").err


def test_a_stored_config_runs_in_a_new_process_and_a_damaged_shape_is_named(cli):
    meshes.ell(Path("a.vtk"))
    first = cli("run", "c.yaml", "--json", config=FIELD).json
    Path("a.vtk").unlink()
    assert shell("run", "outputs/c/config.yaml", "--out", "again", "--json").json["eigenvalues"] == first["eigenvalues"]
    next(Path("again").glob("shape-*")).write_bytes(b"PK")
    result = shell("eval", "again", "--at", "0,0")
    assert result.status == 2 and "damaged" in result.err


def test_workers_get_the_mesh_of_a_sweep(cli):
    meshes.ell(Path("a.vtk"))
    config = "problem: {kernel: c, parameters: {c: 1}, domain: {mesh: a.vtk}}\nsweep: {problem.parameters.c: [2, 4]}"
    assert cli("run", "c.yaml", "--jobs", 2, config=config).status == 0
    assert [run["eigenvalues"][0] for run in load_runs("outputs/c")] == pytest.approx([1.5, 3])
    assert len(list(Path("outputs/c").glob("shape-*"))) == 1
