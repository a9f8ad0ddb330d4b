"""Small meshes for the tests."""

import contextlib
import io
import itertools

import meshio
import numpy as np

ELL_POINTS = np.array([[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1], [0, 2], [1, 2]]) / 2
ELL_QUADS = np.array([[0, 1, 4, 3], [1, 2, 5, 4], [3, 4, 7, 6]])
ELL_TRIANGLES = np.vstack([ELL_QUADS[:, :3], ELL_QUADS[:, [0, 2, 3]]])
CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]], float)


def write(path, points, cells, file_format=None, **options):
    """The `domain` that names the file."""
    points = np.pad(np.asarray(points, float), ((0, 0), (0, 3 - np.shape(points)[1])))
    with contextlib.redirect_stderr(io.StringIO()):
        meshio.write(path, meshio.Mesh(points, cells), file_format or {".msh": "gmsh22"}.get(path.suffix), **options)
    return {"mesh": str(path)}


def quartered(points, triangles, times=1):
    for _ in range(times):
        edges = np.sort(triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2))
        edges, numbers = np.unique(edges, axis=0, return_inverse=True)
        six = np.hstack([triangles, len(points) + numbers.reshape(-1, 3)])
        points = np.vstack([points, points[edges].mean(axis=1)])
        triangles = six[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]].reshape(-1, 3)
    return points, triangles


def ell(path, times=0):
    points, triangles = quartered(ELL_POINTS, ELL_TRIANGLES, times)
    return write(path, points, [("triangle", triangles)])


def sphere(path, times):
    faces = np.array(list(itertools.product((0, 3), (1, 4), (2, 5))))
    points, triangles = quartered(np.vstack([np.eye(3), -np.eye(3)]), faces, times)
    return write(path, points / np.linalg.norm(points, axis=1)[:, None], [("triangle", triangles)])
