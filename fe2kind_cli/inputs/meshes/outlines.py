"""Maps: the polygons of a GeoJSON file or a shapefile, less their holes, cut into triangles."""

import io
import json
import logging
import struct
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fe2kind_cli.errors import InputError
from fe2kind_cli.inputs.meshes.pieces import Piece, damaged, in_space, require_count
from fe2kind_cli.inputs.text import decode_whole

_SQUARES = 1500  # that the area is cut into: enough vertices inside it to show the first modes in ParaView
_MOST_ACROSS = 200  # squares, which bounds the work on scattered islands
_SAME_AREA = 1e-9  # relative: more than rounding, and less than any tolerance


def _shapefile(path: Path) -> list[Any]:
    """Only the .shp file is read, alone or from a zip archive: the others hold no geometry."""
    import shapefile

    data = path.read_bytes()
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if name.lower().endswith(".shp") and "__MACOSX" not in name]
            if len(names) != 1:
                raise InputError(f"the archive holds {len(names)} .shp files. Unpack it, and name one.")
            data = archive.read(names[0])
    if int.from_bytes(data[:4]) != 9994:
        raise InputError("it is no shapefile. Give the file that ends in .shp.")
    require_count("bytes", 2 * int.from_bytes(data[24:28]), len(data))
    logging.getLogger("shapefile").setLevel(logging.ERROR)  # it remarks on rings that turn the other way
    try:
        shapes = shapefile.Reader(shp=io.BytesIO(data)).shapes()
        return [shape.__geo_interface__ if "POLYGON" in shape.shapeTypeName else None for shape in shapes]
    except (shapefile.ShapefileException, struct.error) as error:
        raise damaged(str(error)[:100]) from None


def _geojson(path: Path) -> list[Any]:
    try:
        content = json.loads(decode_whole(path.read_bytes()))
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not whole JSON ({error}). An outline is a GeoJSON file or a shapefile.") from None
    if not isinstance(content, dict) or content.get("type") in (None, "Topology"):
        raise InputError("it is JSON, but no GeoJSON. Export it as GeoJSON or as a shapefile.")
    return list(content.get("features", [content]))


def _polygons(feature: Any) -> Iterator[Any]:
    """Points and lines have no area, and are passed over. So is a height."""
    import shapely

    match feature:
        case {"type": "Feature", "geometry": geometry}:
            yield from _polygons(geometry)
        case {"type": "GeometryCollection", "geometries": geometries}:
            for geometry in geometries:
                yield from _polygons(geometry)
        case {"type": "Polygon", "coordinates": [*rings]} if rings:
            shell, *holes = ([point[:2] for point in ring] for ring in rings)
            yield shapely.Polygon(shell, holes)
        case {"type": "MultiPolygon", "coordinates": polygons}:
            for rings in polygons:
                yield from _polygons({"type": "Polygon", "coordinates": rings})


def _sound(polygon: Any, number: int) -> Any:
    """A ring that only touches itself is mended. One that crosses itself has no one inside, which its area shows."""
    import shapely

    if polygon.is_valid:
        return polygon
    if np.isfinite(polygon.area):
        mended = shapely.make_valid(polygon, method="structure", keep_collapsed=False)
        if abs(mended.area - polygon.area) <= _SAME_AREA * polygon.area:
            return mended
    raise InputError(f"feature {number} is no valid polygon ({shapely.is_valid_reason(polygon)}). Repair it in a GIS.")


def _triangulated(area: Any) -> Piece:
    """The boundary and a grid cut the plane into small faces, and those inside are triangulated.

    All crossings are computed once, so neighbouring faces share their vertices.
    """
    import shapely

    low, high = np.reshape(area.bounds, (2, 2))
    side = max(np.sqrt(area.area / _SQUARES), np.max(high - low) / _MOST_ACROSS)
    xs, ys = (np.arange(start + side / 2, end, side) for start, end in zip(low, high, strict=True))
    lines = [[(x, low[1] - side), (x, high[1] + side)] for x in xs]
    lines += [[(low[0] - side, y), (high[0] + side, y)] for y in ys]
    faces = shapely.get_parts(shapely.polygonize([shapely.union(area.boundary, shapely.MultiLineString(lines))]))
    shapely.prepare(area)
    inside = faces[shapely.contains(area, shapely.point_on_surface(faces))]
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(inside))
    if abs(shapely.area(triangles).sum() - area.area) > _SAME_AREA * area.area:
        raise InputError("its polygons could not be cut into triangles. Simplify them, or mesh them with Gmsh.")
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
    points, numbers = np.unique(corners.reshape(-1, 2), axis=0, return_inverse=True)
    return Piece(in_space(points), [("triangle", numbers.reshape(-1, 3))])


def read_polygons(path: Path) -> Piece:
    """Where features overlap, the area counts once."""
    import shapely

    with warnings.catch_warnings(action="ignore"):
        features = _shapefile(path) if path.suffix.lower() in (".shp", ".shx", ".dbf", ".zip") else _geojson(path)
        polygons = [_sound(one, number) for number, feature in enumerate(features, 1) for one in _polygons(feature)]
    area = shapely.union_all(polygons)
    if not area.area > 0:
        raise InputError("it holds no polygon with an area. For bare points, use {points: FILE.csv}.")
    return _triangulated(area)
