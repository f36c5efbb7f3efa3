"""VTK's XML files for unstructured grids, whole (.vtu) or in pieces (.pvtu). meshio decodes the arrays."""

import base64
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from meshio.vtu._vtu import VtuReader

from parsolve.errors import InputError
from parsolve.mesh.files.listing import Listing, Numbering
from parsolve.mesh.files.others import contained
from parsolve.mesh.files.scanning import cut_short
from parsolve.mesh.files.tags import add_tag_groups
from parsolve.mesh.files.vtk_cells import LAGRANGE_HEXAHEDRON, Piece, add_piece, join_pieces


class _Document(VtuReader):
    """meshio's decoder without its walk through the file, which refuses the versions after 1.0."""

    def __init__(self, path: Path) -> None:
        content, self.appended = path.read_bytes(), b""
        if opening := re.search(rb"<AppendedData[^>]*>\s*_", content):  # raw bytes are not XML
            end = content.rfind(b"</AppendedData>")
            if end < opening.end():
                raise cut_short("its appended data")
            content, self.appended = content[: opening.end()] + content[end:], content[opening.end() : end]
        self.root = ElementTree.fromstring(content.lstrip())
        self.is_raw = self.root.find("AppendedData[@encoding='raw']") is not None
        self.offsets = sorted({int(array.attrib["offset"]) for array in self.root.iterfind(".//*[@offset]")})
        self.header_type = self.root.get("header_type", "UInt32")
        self.byte_order = self.root.get("byte_order")
        self.compression = self.root.get("compressor") or None
        if self.compression not in (None, "vtkZLibDataCompressor", "vtkLZMADataCompressor"):
            raise InputError(f"{self.compression} is not supported; save with ZLib or with no compression")

    def values(self, array: Element) -> np.ndarray:
        if not array.get("NumberOfComponents"):
            array.set("NumberOfComponents", "1")
        if array.get("format") == "appended":
            start = int(array.attrib["offset"])
            stored = self.appended[start : next((later for later in self.offsets if later > start), None)]
            array.text = (self._encoded(stored) if self.is_raw else stored).decode()
            array.set("format", "binary")
        elif array.get("format", "ascii") == "ascii" and array.get("type") == "Float32":
            array.set("type", "Float64")  # keep every digit that was written
        array.text = "".join(array.text.split()) if array.get("format") == "binary" and array.text else _text(array)
        return self.read_data(array)

    def _encoded(self, stored: bytes) -> bytes:
        """Raw data as they would be inline, where the header of compressed data is encoded on its own."""
        if self.compression is None:
            return base64.b64encode(stored)
        size = 8 if self.header_type == "UInt64" else 4
        n_blocks = int.from_bytes(stored[:size], "big" if self.byte_order == "BigEndian" else "little")
        return base64.b64encode(stored[: (3 + n_blocks) * size]) + base64.b64encode(stored[(3 + n_blocks) * size :])


def _text(array: Element) -> str:
    return " ".join([array.text or "", *(child.tail or "" for child in array)])


def read(path: Path) -> Listing:
    listing = Listing()
    with contained(listing.notes):
        numberings = [_add(listing, document, piece) for document, piece in _pieces(path)]
    join_pieces(listing, numberings)
    add_tag_groups(listing)
    return listing


def _pieces(path: Path) -> Iterator[tuple[_Document, Element]]:
    document = _Document(path)
    if document.root.get("type") not in ("UnstructuredGrid", "PUnstructuredGrid"):
        raise InputError("this is not one of VTK's unstructured grids")
    sources = document.root.iterfind("PUnstructuredGrid/Piece")
    for part in [document, *(_Document(path.parent / source.attrib["Source"]) for source in sources)]:
        pieces = part.root.iterfind("UnstructuredGrid/Piece")
        yield from ((part, piece) for piece in pieces if int(piece.attrib["NumberOfCells"]))


def _add(listing: Listing, document: _Document, piece: Element) -> Numbering:
    def arrays(section: str) -> dict[str, np.ndarray]:
        found = {}
        for array in piece.iterfind(f"{section}/*[@type]"):
            if array.get("type") in ("String", "Bit"):
                listing.notes.append(f"left out the array '{array.get('Name')}', which does not hold numbers")
            else:
                found[array.get("Name", section)] = document.values(array)
        return found

    [points] = arrays("Points").values()
    lists = {name: values.ravel().astype(np.int64) for name, values in arrays("Cells").items()}
    if (len(points), len(lists["types"])) != (int(piece.attrib["NumberOfPoints"]), int(piece.attrib["NumberOfCells"])):
        raise cut_short("its lists of points and cells")
    sizes = np.diff(lists["offsets"], prepend=0)
    cells = Piece(lists["types"], lists["offsets"] - sizes, sizes, lists["connectivity"], arrays("CellData"))
    if float(document.root.get("version", "0.1")) < 2.1:  # that version swapped two edges of this cell
        starts = cells.starts[(cells.types == LAGRANGE_HEXAHEDRON) & (sizes == 27), None]
        cells.connectivity[starts + np.array([18, 19])] = cells.connectivity[starts + np.array([19, 18])]
    nodes = listing.add_nodes(points, 0)
    add_piece(listing, cells, nodes)
    for name, values in arrays("PointData").items():
        listing.add_array(True, name, nodes.positions, values)
    return nodes
