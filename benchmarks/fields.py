"""50 modes of exp(-r/0.2) on an L-shaped mesh: beside OpenTURNS's P1, and as the mesh grows to a million vertices."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.timing import best_time, print_row, whole_command
from fe2kind_cli import solve
from fe2kind_cli.arrays import Floats, Ints

MODES, LENGTH = 50, 0.2
KERNEL = f"exp(-norm(x - y)/{LENGTH})"
LAST_EIGENVALUE = 0.00142396015859  # by Legendre-Galerkin on the three squares
COLD_SOLVE = f"""
import json, sys, time, meshio, scipy.fft, scipy.sparse, scipy.special
from fe2kind_cli import solve
solve("1", [0, 1])
start = time.perf_counter()
last = solve("{KERNEL}", {{"mesh": sys.argv[1]}}, modes={MODES}, solver=json.loads(sys.argv[2])).eigenvalues[-1]
print(time.perf_counter() - start, last)
"""


def ell(side: int) -> tuple[Floats, Ints]:
    """The unit square less its upper right quarter, with `side` squares along a whole side, each cut in two."""
    i, j = np.indices((side, side)).reshape(2, -1)
    first = (i * (side + 1) + j)[np.minimum(i, j) < side // 2]
    steps = np.array([[0, side + 1, side + 2], [0, side + 2, 1]])
    used, triangles = np.unique((first[:, None, None] + steps).ravel(), return_inverse=True)
    return np.transpose(np.divmod(used, side + 1)) / side, triangles.reshape(-1, 3)


def write_ell(side: int, folder: Path) -> Path:
    """As Gmsh's text."""
    (points, triangles), path = ell(side), folder / f"ell-{side}.msh"
    with path.open("w") as file:
        file.write(f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{len(points)}\n")
        np.savetxt(file, np.column_stack([np.arange(len(points)) + 1, points]), "%d %.17g %.17g 0")
        file.write(f"$EndNodes\n$Elements\n{len(triangles)}\n")
        np.savetxt(file, np.column_stack([np.arange(len(triangles)), triangles]) + 1, "%d 2 2 1 1 %d %d %d")
        file.write("$EndElements\n")
    return path


def openturns(side: int) -> tuple[float, float]:
    """The seconds, and the last eigenvalue."""
    import openturns as ot

    ot.ResourceMap.SetAsString("KarhunenLoeveP1Algorithm-EigenvaluesSolver", "SPECTRA")
    points, triangles = ell(side)
    mesh = ot.Mesh(points, triangles.tolist())
    algorithm = ot.KarhunenLoeveP1Algorithm(mesh, ot.ExponentialModel([LENGTH] * 2, [1.0]), 0.0)
    algorithm.setNbModes(MODES)
    start = time.perf_counter()
    algorithm.run()
    return time.perf_counter() - start, algorithm.getResult().getEigenvalues()[MODES - 1]


def ours(path: Path, tolerance: float | None) -> tuple[float, float]:
    """The same, from the mesh's file, in a new process that has done its imports. The best of three."""
    command = [sys.executable, "-c", COLD_SOLVE, str(path), json.dumps({"name": "nystrom", "tolerance": tolerance})]
    seconds, last = min(tuple(map(float, subprocess.check_output(command).split())) for _ in range(3))
    return seconds, last


def _growth(folder: Path) -> None:
    print_row(["Vertices", "Whole command (s)", "Peak memory (MB)", "Times the row above"], header=True)
    before = None
    for side in (160, 366, 1154):
        problem = {"kernel": KERNEL, "domain": {"mesh": str(write_ell(side, folder))}, "modes": MODES}
        seconds, megabytes = whole_command({"problem": problem})
        print_row([f"{len(ell(side)[0]):,}", seconds, round(megabytes), seconds / before if before else ""])
        before = seconds


def _beside_openturns(path: Path) -> None:
    found = {"fe2kind": ours(path, None), "fe2kind, tolerance 0.01": ours(path, 0.01), "OpenTURNS": openturns(160)}
    print_row(["19,521 vertices", "Error of the last eigenvalue", "Seconds", "Times as fast"], header=True)
    for method, (seconds, last) in found.items():
        print_row([method, abs(last / LAST_EIGENVALUE - 1), seconds, found["OpenTURNS"][0] / seconds])


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        _growth(Path(folder))  # first, since a child's peak memory starts from its parent's
        print()
        _beside_openturns(write_ell(160, Path(folder)))
    seconds = best_time(lambda: solve("exp(-norm(x - y)/0.1)", [[0, 1], [0, 1]], modes=100), 3)
    print(f"\n100 modes of exp(-r/0.1) on the unit square: {seconds:.2f} s")
