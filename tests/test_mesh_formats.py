"""Each format's ways of holding a shape, and maps. tests/data/meshes has what VTK and Gmsh themselves write."""

import json
import zipfile
from pathlib import Path

import meshio
import numpy as np
import pytest
import shapefile

from fe2kind_cli import FormulaProblem, InputError, solve
from fe2kind_cli.config.blocks import validate
from fe2kind_cli.results.vtu import vtu_parts
from tests.conftest import DATA
from tests.meshes import CUBE, write

SQUARE = "*Node\n1,0,0\n2,1.,0\n3,1,1\n4,,1\n*Element, type=CPS4R\n1,1,2,\n3,4\n"
PART = f"*Part, name=A\n{SQUARE}*End Part\n"
ZONE = 'ZONE T="z", N=3, E=1, F=FEPOINT, ET=TRIANGLE\n{0} 0\n{0} 1\n5 0\n1 2 3\n'
PLY = "ply\nformat ascii 1.0\nelement vertex 3\nproperty float q\nproperty float x\nproperty float y\nelement face 1\n"
PLY += "property list uchar int vertex_index\nproperty list uchar float texcoord\nelement tag 1\nproperty int n\n"
PLY += "end_header\n9 0 0\n9 1 0\n9 0 1\n3 0 1 2 2 0.5 0.5\n7\n"
VTK = "# vtk DataFile Version 3.0\n\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 4 float\n0 0 0 2 0 0 0 1 0 2 1 0\n"
VTK += "CELLS 1 5\n4 0 1 2 3\nCELL_TYPES 1\n8\n"
U_SHAPE = "".join(f"v {x} {y} 0\n" for x, y in [(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)])


def assembly(*placements):
    instances = "".join(f"*Instance, name=I, part=a\n{one}*End Instance\n" for one in placements)
    return f"{PART}*Assembly\n{instances}*Node\n1,9,9,9\n*Element, type=MASS\n1,1\n*End Assembly\n"


def shape(path, key="mesh"):
    return validate(FormulaProblem, {"kernel": 1, "domain": {key: str(path)}}).equation().domain


@pytest.mark.parametrize(
    ("name", "text", "measure", "high"),
    [
        ("a.obj", "v 0 0 0 1\nv 1 0 0\nv 0 1 0 # c\nvt 0 0\nvn 0 0 1\nf -3/1/1 -2/1/1 \\\n -1/1/1\n", 0.5, [1, 1]),
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 1 2 0\nl 1 2 3\n", 3, [1, 2]),
        ("a.obj", U_SHAPE + "f 1 2 3 4 5 6 7 8\n", 7, [3, 3]),
        (
            "a.off",
            "COFF 4 1 0\n# c\n0 0 0 1 1 1\n2 0 0 1 1 1\n2 1 0 1 1 1\n0 1 0 1 1 1\n4 0 1 2 3 0.5 0 0\n",
            2,
            [2, 1],
        ),
        ("a.ply", PLY, 0.5, [1, 1]),
        ("a.vtk", VTK, 2, [2, 1]),
        ("a.dat", 'VARIABLES = "X", "Y"\n' + ZONE.format(4) + ZONE.format(7), 1.5, [7, 1]),
        *[("a.inp", SQUARE.replace("CPS4R", name), 1, [1, 1]) for name in ("CPE4H", "cax4", "DC2D4", "S4R5", "M3D4")],
        ("a.inp", SQUARE + "*NODE\n7,3,0\n*Node Output\nU\n*ELEMENT,\nTYPE=DCAX3\n2,2,7,3\n", 2, [3, 1]),
        ("a.inp", "*System\n5,0,0, 5,1,0\n" + SQUARE, 1, [5, 1]),
        ("a.inp", "*Node\n1,0,0\n2,1,0\n3,2,0\n*Element, type=B22\n1,1,2,3\n", 2, [2, 0]),
        ("a.inp", assembly("", "2,0,0\n"), 2, [3, 1]),
        ("a.inp", assembly("", "2,0,0\n0,0,0,0,0,1,90\n"), 2, [1, 3]),
    ],
)
def test_good_files_are_read_whole(tmp_path, name, text, measure, high):
    (tmp_path / name).write_text(text)
    mesh = shape(tmp_path / name)
    assert (mesh.measure, mesh.high.tolist()) == (pytest.approx(measure), pytest.approx(high))


@pytest.mark.parametrize("path", sorted((DATA / "meshes").glob("unit-*.*")), ids=lambda path: path.name)
def test_what_vtk_and_gmsh_write(path):
    assert shape(path).measure == pytest.approx(1, rel=1e-6)


def test_an_abaqus_file_may_include_others(tmp_path):
    (tmp_path / "part.txt").write_text(PART)
    (tmp_path / "a.inp").write_text(assembly("").replace(PART, "*Include, input=part.txt\n"))
    assert shape(tmp_path / "a.inp").measure == 1


@pytest.mark.parametrize(
    ("name", "text", "words", "is_damaged"),
    [
        ("a.inp", SQUARE + "*Elgen\n1,5\n", "ELGEN", False),
        ("a.inp", SQUARE.replace("CPS4R", "CINPE4"), "CINPE4", False),
        ("a.inp", PART + PART.replace("=A", "=B"), "several parts", False),
        ("a.inp", SQUARE.replace("3,4\n", "3,8\n"), "does not exist", True),
        ("a.inp", assembly("")[:-14], "ASSEMBLY is not closed", True),
        ("a.obj", "v 0 0 0\nsurf 0 1 0 1 1\n", "free-form", False),
        ("a.off", "OFF\n3 2 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2\n", "declares 2 faces, but holds 1", True),
        ("a.ply", PLY + "3 0 1 2\n", "more numbers than it declares", True),
        ("a.vtk", VTK.replace("1\n8", "1\n42"), "polyhedra", False),
        ("a.bdf", "BEGIN BULK\nINCLUDE 'more.bdf'\nENDDATA\n", "INCLUDE", False),
    ],
)
def test_what_cannot_be_placed_is_named(tmp_path, name, text, words, is_damaged):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=words) as refusal:
        shape(tmp_path / name)
    assert ("is damaged" in str(refusal.value)) == is_damaged


@pytest.mark.parametrize(("lift", "dent", "codes"), [(0.5, 1, ["warped-cells"]), (0, 1, []), (0, 0.3, [])])
def test_a_warped_quadrilateral_is_told_of(tmp_path, lift, dent, codes):
    points = [[0, 0, 1], [1, 0, 1], [dent, dent, 1 + lift], [0, 1, 1]]
    solution = solve("1", write(tmp_path / "a.vtu", points, [("quad", [range(4)])]))
    area = 0.5 + np.sqrt(1.5) / 2 if lift else dent
    assert (solution.eigenvalues, solution.warning_codes) == ([pytest.approx(area)], codes)


@pytest.mark.parametrize("height", [1, -1])
def test_solids_are_written_the_right_way_out(tmp_path, height):
    cells = [("wedge", [[0, 1, 2, 4, 5, 6]]), ("tetra", [[0, 1, 3, 4]]), ("pyramid", [range(5)])]
    mesh = shape(write(tmp_path / "a.vtu", CUBE * [1, 1, height], cells)["mesh"])
    (tmp_path / "b.vtu").write_bytes(b"".join(vtu_parts(mesh.points, mesh, [])))
    written = meshio.read(tmp_path / "b.vtu")
    assert [block.type for block in written.cells] == ["hexahedron", "tetra", "pyramid"]
    for block, edges in zip(written.cells, ([1, 3, 4], [1, 2, 3], [1, 3, 4]), strict=True):
        corners = written.points[block.data[0]]
        assert np.linalg.det(corners[edges] - corners[0]) > 0
    assert shape(tmp_path / "b.vtu").measure == pytest.approx(mesh.measure)


def ring(low, high, shift=0):
    return [[x + shift, y] for x, y in ((low, low), (low, high), (high, high), (high, low), (low, low))]


@pytest.mark.parametrize("name", ["a.geojson", "a.shp", "a.zip"])
def test_a_map_with_a_lake_an_island_in_it_and_an_overlap(cli, name):
    polygons = [[ring(0, 5), ring(1, 4)[::-1]], [ring(2, 3)]], [[ring(0, 1, 4.5)]]
    features = [{"type": "Feature", "geometry": {"type": "MultiPolygon", "coordinates": one}} for one in polygons]
    town = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [9, 9]}}
    Path("a.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [*features, town]}))
    with shapefile.Writer("a") as writer:
        writer.field("n", "N")
        for one in polygons:
            writer.poly([rings for polygon in one for rings in polygon])
            writer.record(1)
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.write("a.shp")
    config = f"problem: {{kernel: 1, domain: {{outline: {name}}}}}"
    assert cli("run", "c.yaml", "--json", "--no-figure", config=config).json["eigenvalues"] == [pytest.approx(17.5)]
    assert shape("outputs/c/solution.vtu").contains(np.array([[0.5, 1.5, 2.5]] * 2)).tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({"type": "Polygon", "coordinates": [[[0, 0], [2, 2], [2, 0], [0, 1], [0, 0]]]}, "feature 1 .*Self-inter"),
        ({"type": "LineString", "coordinates": [[0, 0], [1, 1]]}, "no polygon"),
        ({"type": "Topology"}, "no GeoJSON"),
    ],
)
def test_a_bad_map_is_named(tmp_path, content, words):
    (tmp_path / "a.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=words):
        shape(tmp_path / "a.json", "outline")
