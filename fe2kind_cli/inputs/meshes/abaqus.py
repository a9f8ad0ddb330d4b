"""Abaqus input files: flat ones, and those whose parts are placed by the instances of an assembly."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.inputs.meshes.pieces import Block, Piece, damaged, joined, labelled_piece, require_ended, unsupported
from fe2kind_cli.inputs.text import decode_whole

# An element's name is its family, its number of nodes, and letters that do not bear on its shape.
_FAMILIES: dict[str, dict[str, tuple[int, ...]]] = {
    "(?:[DAQ]|DC|EM|[EF])?C3D|COH3D|SC|CSS": {
        "tetra": (4, 10),
        "pyramid": (5,),
        "wedge": (6, 15),
        "hexahedron": (8, 20, 27),
    },
    "CPS|CPEG?|CG?AX|(?:DC?|A|EM|F)C(?:2D|AX)|COH(?:2D|AX)|WARP2D|(?:SFM|[MRF])3D|D?S|STRI": {
        "triangle": (3, 6),
        "quad": (4, 8, 9),
    },
    "T[23]D|(?:DC?|A)C1D|R2D|RB[23]D|(?:[RMF]|MG|SFM)AX": {"line": (2, 3)},
}
_BEAM = re.compile(r"(?:B|PIPE)[23]([123])[A-Z]*|D?SAX([12])")  # the digit is the degree; a cubic one has two nodes
_WITHOUT_EXTENT = re.compile(r"MASS|ROTARYI|SPRING|DASHPOT|CONN|D?GAP|DCOUP|HEATCAP|JOINT")
_MAKE_GEOMETRY = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "SYMMETRICMODELGENERATION")
_DEEPEST_INCLUDE = 10  # deeper, and the files include each other in a circle


class _Card(NamedTuple):
    keyword: str  # in capitals and without spaces, as are the options' names
    options: dict[str, str]
    lines: list[str]


def _lines(path: Path, depth: int = 0) -> Iterator[str]:
    """Without comments, and with the lines of each file that INPUT names in their place."""
    if depth > _DEEPEST_INCLUDE:
        raise damaged(f"{path.name} includes itself")
    text = re.sub(r"(?m)^(\*[^*].*,) *\n(?=[A-Za-z].*=)", r"\1", decode_whole(path.read_bytes()))
    for line in map(str.strip, text.split("\n")):
        if not line.startswith("*"):
            yield from [line] * bool(line)
        elif not line.startswith("**"):
            card = _card(line)
            yield from [line] * (card.keyword != "INCLUDE")
            if card.keyword in ("INCLUDE", "NODE", "ELEMENT") and "INPUT" in card.options:
                yield from _lines(path.parent / card.options["INPUT"].replace("\\", "/"), depth + 1)


def _card(line: str) -> _Card:
    keyword, *options = re.findall(r'(?:"[^"]*"|[^,])+', line[1:]) or [""]
    pairs = (option.partition("=") for option in options)
    named = {name.upper().replace(" ", ""): value.strip().strip('"') for name, _, value in pairs}
    return _Card(keyword.upper().replace(" ", ""), named, [])


def _cards(path: Path) -> list[_Card]:
    cards = [_Card("", {}, [])]
    for line in _lines(path):
        if line.startswith("*"):
            cards.append(_card(line))
        else:
            cards[-1].lines.append(line)
    return cards


def _numbers(line: str, count: int) -> list[float]:
    """A blank field, or one that is left off, is 0."""
    if "<" in line:
        raise unsupported("a *PARAMETER in place of a number")
    fields = (line.lower().replace("d", "e").split(",") + [""] * count)[:count]
    return [float(one.strip() or 0) for one in fields]


def _element_kind(name: str) -> tuple[str, int]:
    """Its kind of cell, and its number of nodes."""
    if beam := _BEAM.fullmatch(name):
        return "line", 3 if "2" in beam.groups() else 2
    for family, kinds in _FAMILIES.items():
        if found := re.fullmatch(f"(?:{family})([12]\\d|\\d)[A-UW-Z]*5?", name):
            for kind, counts in kinds.items():
                if int(found[1]) in counts:
                    return kind, int(found[1])
    raise unsupported(f"elements of the type {name}")


def _elements(card: _Card) -> Block:
    """An element may go on over several lines. A beam may end with a node that only orients it."""
    kind, nodes = _element_kind(card.options["TYPE"].upper())
    cells, element = [], []
    for line in card.lines:
        element += [int(word) for word in line.split(",") if word.strip()]
        if len(element) > 1 + nodes + (kind == "line"):
            raise damaged(f"the element {element[0]} has too many nodes for its type")
        if len(element) > nodes:
            cells.append(element[1 : 1 + nodes])
            element = []
    if element:
        raise damaged(f"the element {element[0]} has too few nodes for its type")
    return kind, np.array(cells, int).reshape(-1, nodes)


def _in_system(points: Floats, lines: list[str]) -> Floats:
    """*SYSTEM gives an origin, then perhaps a point on the new x axis, and one in the new x-y plane."""
    if not lines:
        return points
    origin, on_axis = np.reshape(_numbers(lines[0], 6), (2, 3))
    if len(lines[0].rstrip(", ").split(",")) <= 3:
        return np.asarray(points + origin)
    along = on_axis - origin
    up = np.cross(along, _numbers(lines[1], 3) - origin) if len(lines) > 1 else np.array([0, 0, 1.0])
    across = np.cross(up, along)
    axes = np.array([np.cross(across, up), across, up])
    return np.asarray(origin + points @ (axes / np.linalg.norm(axes, axis=1, keepdims=True)))


def _placed(points: Floats, lines: list[str]) -> Floats:
    """An instance is translated, and then turned by so many degrees about the axis through two points."""
    if lines:
        points = points + _numbers(lines[0], 3)
    if len(lines) < 2 or not (turn := np.array(_numbers(lines[1], 7)))[6]:
        return points
    from scipy.spatial.transform import Rotation

    start, axis = turn[:3], turn[3:6] - turn[:3]
    rotation = Rotation.from_rotvec(turn[6] * axis / np.linalg.norm(axis), degrees=True)
    matrix = np.round(rotation.as_matrix(), 15)  # so that a quarter turn keeps a plane shape in its plane
    return np.asarray(start + (points - start) @ matrix.T)


@dataclass
class _Scope:
    """A part, an instance or the file's top level. Each numbers its nodes by itself."""

    opening: _Card
    nodes: list[Floats] = field(default_factory=list)  # rows of a label and three coordinates
    blocks: list[Block] = field(default_factory=list)
    system: list[str] = field(default_factory=list)

    def read(self, card: _Card) -> None:
        if card.keyword in _MAKE_GEOMETRY:
            raise unsupported(f"nodes or elements that *{card.keyword} generates")
        if card.keyword == "SYSTEM":
            self.system = card.lines
        elif card.keyword == "NODE":
            if card.options.get("SYSTEM", "R").upper() != "R":
                raise unsupported(f"nodes in curved coordinates (SYSTEM={card.options['SYSTEM']})")
            rows = np.reshape([_numbers(line, 4) for line in card.lines], (-1, 4))
            self.nodes.append(np.column_stack([rows[:, 0], _in_system(rows[:, 1:], self.system)]))
        elif card.keyword == "ELEMENT" and not _WITHOUT_EXTENT.match(card.options["TYPE"].upper()):
            if any(re.search("[A-Za-z]", line) for line in card.lines[:1]):
                raise unsupported("elements of the assembly that join the nodes of instances")
            self.blocks.append(_elements(card))

    def piece(self) -> Piece:
        nodes = np.vstack([np.empty((0, 4)), *self.nodes])
        points, blocks = labelled_piece(nodes[:, 0].astype(int), nodes[:, 1:], self.blocks)
        for kind, cells in blocks:
            if kind == "line" and cells.shape[1] == 3:  # Abaqus lists the middle second, and some writers last
                lengths = np.linalg.norm(points[cells[:, 1:]] - points[cells[:, :1]], axis=2)
                is_turned = lengths[:, 1] > lengths[:, 0]
                cells[is_turned] = cells[is_turned][:, [0, 2, 1]]
        return Piece(points, blocks)


def _scopes(path: Path) -> list[_Scope]:
    top = _Scope(_Card("", {}, []))
    scopes, opened = [top], [top]
    for card in _cards(path):
        if card.keyword in ("PART", "ASSEMBLY", "INSTANCE"):
            opened.append(_Scope(card))
            scopes.append(opened[-1])
        elif len(opened) > 1 and card.keyword == f"END{opened[-1].opening.keyword}":
            opened.pop()
        else:
            opened[-1].read(card)
    if len(opened) > 1:
        raise damaged(f"a *{opened[-1].opening.keyword} is not closed, as though the file were cut short")
    return scopes


def read_abaqus(path: Path) -> Piece:
    scopes = _scopes(path)
    parts = {one.opening.options.get("NAME", "").upper(): one for one in scopes if one.opening.keyword == "PART"}
    instances = [one for one in scopes if one.opening.keyword == "INSTANCE"]
    if len(parts) > 1 and not instances:
        raise unsupported("several parts and no instance to say where each lies")
    pieces = [] if instances else [part.piece() for part in parts.values()]
    for instance in instances:
        if (part := parts.get(instance.opening.options.get("PART", "").upper())) is None:
            raise unsupported(f"the instance '{instance.opening.options.get('NAME')}' of a part from elsewhere")
        points, blocks = _Scope(instance.opening, part.nodes + instance.nodes, part.blocks + instance.blocks).piece()
        pieces.append(Piece(_placed(points, instance.opening.lines), blocks))
    pieces += [one.piece() for one in scopes if one.blocks and one.opening.keyword in ("", "ASSEMBLY")]
    whole = joined(pieces)
    if len(scopes) == 1:
        require_ended(decode_whole(path.read_bytes()), whole)
    return whole
