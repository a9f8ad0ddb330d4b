"""VTK's XML formats for unstructured grids and polygons, in any number of pieces and files."""

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from fe2kind_cli.errors import InputError
from fe2kind_cli.inputs.meshes import vtk_cells
from fe2kind_cli.inputs.meshes.pieces import Block, Piece, damaged, in_space, joined, require_count, unsupported
from fe2kind_cli.inputs.meshes.stream import Array, parsed_numbers

_DECOMPRESS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}
_POLYDATA = {"Lines": vtk_cells.POLY_LINE, "Strips": vtk_cells.STRIP, "Polys": vtk_cells.POLYGON}
_NOT_THE_SHAPE = 8 | 32  # bits of vtkGhostType: a finer cell replaces this one, or it is hidden


def _from_base64(text: bytes) -> bytes:
    """An array's header may be encoded apart from its numbers, and so have padding of its own."""
    return b"".join(base64.b64decode(part + b"==") for part in text.split(b"=") if part.strip())


class _File:
    def __init__(self, path: Path) -> None:
        """Appended data need not be text, so they are cut off before the XML is parsed."""
        data = path.read_bytes()
        self._appended, self._is_raw = b"", False
        if opening := re.search(rb"<AppendedData([^>]*)>\s*_", data):
            self._appended, self._is_raw = data[opening.end() : data.rfind(b"</AppendedData")], b"raw" in opening[1]
            data = data[: opening.start()] + b"</VTKFile>"
        try:
            self.root = ElementTree.fromstring(data)
        except ElementTree.ParseError as error:
            raise damaged(f"it is not whole XML ({error})") from None
        if self.root.tag != "VTKFile":
            raise InputError("it is no VTK file.")
        self._starts = sorted({int(array.get("offset", 0)) for array in self.root.iter("DataArray")})

    def _type(self, name: str) -> np.dtype[np.generic]:
        return np.dtype(name.lower()).newbyteorder(">" if self.root.get("byte_order") == "BigEndian" else "<")

    def _stored_bytes(self, array: Element) -> bytes:
        if array.get("format") == "binary":
            return _from_base64((array.text or "").encode())
        start = int(array.attrib["offset"])
        stored = self._appended[start : next((other for other in self._starts if other > start), None)]
        return stored if self._is_raw else _from_base64(stored)

    def _unpacked(self, stored: bytes) -> bytes:
        """A header gives the length; or the number of compressed blocks, two full lengths, and each block's own."""
        header, compressor = self._type(self.root.get("header_type", "UInt32")), self.root.get("compressor")
        count = int(np.frombuffer(stored, header, 1)[0])
        if not compressor:
            return stored[header.itemsize :][:count]
        if compressor not in _DECOMPRESS:
            raise unsupported(f"data packed by {compressor}")
        lengths = np.frombuffer(stored, header, 3 + count)[3:].tolist()
        edges = np.cumsum([(3 + count) * header.itemsize, *lengths])
        try:
            return b"".join(_DECOMPRESS[compressor](stored[edges[i] : edges[i + 1]]) for i in range(count))
        except (zlib.error, lzma.LZMAError):
            raise damaged("its compressed data do not unpack") from None

    def numbers(self, piece: Element, where: str) -> Array:
        """Of the array at an XPath within a piece."""
        if (array := piece.find(where)) is None:
            raise damaged(f"a piece lacks {where}")
        kind = self._type(array.attrib["type"])
        if array.get("format", "ascii") == "ascii":
            return parsed_numbers("".join([array.text or "", *(child.tail or "" for child in array)])).astype(kind)
        return np.frombuffer(self._unpacked(self._stored_bytes(array)), kind)

    def _cells(self, piece: Element, section: str, count: int) -> list[Block]:
        if section in _POLYDATA:
            types = np.full(count, _POLYDATA[section])
        else:
            types = self.numbers(piece, "Cells/*[@Name='types']")
            require_count("cells", count, len(types))
            if piece.find(ghosts := "CellData/*[@Name='vtkGhostType']") is not None:
                types = np.where(self.numbers(piece, ghosts) & _NOT_THE_SHAPE, vtk_cells.EMPTY, types)
        ends = self.numbers(piece, f"{section}/*[@Name='offsets']")
        return list(vtk_cells.blocks_of(types, ends, self.numbers(piece, f"{section}/*[@Name='connectivity']")))

    def piece(self, piece: Element) -> Piece:
        declared, points = int(piece.attrib["NumberOfPoints"]), np.empty((0, 3))
        if declared:
            coordinates = self.numbers(piece, "Points/DataArray")
            axes = int(piece.findall("Points/DataArray")[0].get("NumberOfComponents") or 3)
            require_count("coordinates", declared * axes, len(coordinates))
            points = in_space(coordinates.reshape(declared, axes))
        blocks = []
        for section in ("Cells", *_POLYDATA):
            if count := int(piece.get(f"NumberOf{section}", 0)):
                blocks += self._cells(piece, section, count)
        return Piece(points, blocks)


def read_vtk_xml(path: Path, may_list_files: bool = True) -> Piece:
    """A .pvtu or .pvtp file names a file for each piece."""
    file, pieces = _File(path), []
    if not file.root.get("type", "").endswith(("UnstructuredGrid", "PolyData")):
        raise unsupported(f"a data set of the type {file.root.get('type')}")
    for piece in file.root.iter("Piece"):
        if may_list_files and (source := piece.get("Source")):
            pieces.append(read_vtk_xml(path.parent / source, may_list_files=False))
        else:
            pieces.append(file.piece(piece))
    return joined(pieces)
