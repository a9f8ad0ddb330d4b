"""OBJ, OFF and STL: lists of vertices and faces."""

import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fe2kind_cli.errors import InputError
from fe2kind_cli.inputs.meshes.pieces import (
    Piece,
    damaged,
    face_blocks,
    in_space,
    require_count,
    require_ended,
    unsupported,
    welded,
)
from fe2kind_cli.inputs.meshes.stream import parsed_numbers
from fe2kind_cli.inputs.text import decode_whole

_STL_HEADER = 84  # bytes, of which the last four count the facets
_STL_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("colour", "<u2")])


def _words(text: str) -> Iterator[list[str]]:
    """Of each line that has any, without comments. A backslash continues a line."""
    lines = io.StringIO(re.sub(r"\\[ \t]*\n", " ", re.sub("#.*", "", text)))
    return filter(None, map(str.split, lines))


def read_obj(path: Path) -> Piece:
    """Textures, normals, groups and materials are passed over. A negative index counts back from the last vertex."""
    text = decode_whole(path.read_bytes())
    points: list[list[float]] = []
    faces: list[list[int]] = []
    for keyword, *rest in _words(text):
        try:
            if keyword == "v":
                points.append([float(rest[0]), float(rest[1]), float(rest[2]) if len(rest) > 2 else 0.0])
            elif keyword in ("f", "fo", "l"):
                numbers = [int(word.partition("/")[0]) for word in rest]
                face = [number + len(points) if number < 0 else number - 1 for number in numbers]
                faces += map(list, itertools.pairwise(face)) if keyword == "l" else [face]
            elif keyword in ("surf", "curv", "call"):
                raise unsupported(f"a free-form or imported part ('{keyword}')")
        except (ValueError, IndexError):
            raise damaged(f"the line {' '.join([keyword, *rest])[:60]!r} is not one of OBJ") from None
    piece = Piece(np.reshape(points, (-1, 3)), face_blocks(faces))
    require_ended(text, piece)
    return piece


def read_off(path: Path) -> Piece:
    """Colours and normals at the ends of the lines are passed over."""
    lines = _words(decode_whole(path.read_bytes()))
    header = re.fullmatch(r"(?:ST)?C?N?(4?n?)OFF ?(.*)", " ".join(next(lines, [])))
    if header is None:
        raise InputError("it is no OFF file, which would begin with OFF.")
    if header[1] or "BINARY" in header[2]:
        raise unsupported(f"the variant '{header[0][:20]}' of OFF")
    point_count, face_count = map(int, (header[2].split() or next(lines, []))[:2])
    points = [words[:3] for words in itertools.islice(lines, point_count)]
    faces = [list(map(int, words[1 : 1 + int(words[0])])) for words in lines if len(words) > int(words[0])]
    require_count("vertices", point_count, len(points))
    require_count("faces", face_count, len(faces))
    return Piece(in_space(np.array(points, float, ndmin=2)), face_blocks(faces))


def read_stl(path: Path) -> Piece:
    """Binary files may begin with `solid` too, so they are known by their size, or else by their zero bytes."""
    data = path.read_bytes()
    declared = int.from_bytes(data[_STL_HEADER - 4 : _STL_HEADER], "little")
    held, spare = divmod(len(data) - _STL_HEADER, _STL_FACET.itemsize)
    if (held, spare) == (declared, 0) or b"\0" in data[: 2 * _STL_HEADER]:
        require_count("facets", declared, max(0, held))
        corners = np.frombuffer(data, _STL_FACET, declared, _STL_HEADER)["corners"].reshape(-1, 3)
    else:
        text = data.lower()
        if b"endsolid" not in text[text.rfind(b"endfacet") + 1 :]:
            raise damaged("it does not close with 'endsolid', as though it were cut short")
        corners = parsed_numbers(b" ".join(re.findall(rb"(?<!\S)vertex(\s+[-+.\dni]\S*\s+\S+\s+\S+)", text)))
        require_count("corners of facets", 3 * text.count(b"endfacet"), len(corners) // 3)
    points = corners.reshape(-1, 3).astype(float)
    ((_, triangles),) = welded(Piece(points, [("triangle", np.arange(len(points)).reshape(-1, 3))])).blocks
    used, numbers = np.unique(triangles, return_inverse=True)
    return Piece(points[used], [("triangle", numbers.reshape(-1, 3))])
