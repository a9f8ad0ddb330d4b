"""A stored result's figure as the bytes of a file."""

import io
import os
from pathlib import Path

from fe2kind_cli.errors import InputError
from fe2kind_cli.results.files import write_whole
from fe2kind_cli.results.store import Stored
from fe2kind_cli.solvers.solution import Solution

FORMATS = ("png", "pdf", "svg")
_MARK = "Drawn by fe2kind"  # in each file's metadata, so that ours can be told from others'


def render(drawn: Stored | Solution, file_format: str) -> bytes:
    """Of a stored result its figure, and of a solution its kernel."""
    from fe2kind_cli.figures import kernels, style
    from fe2kind_cli.figures.layout import arranged, compose

    buffer = io.BytesIO()
    with style.applied():
        metadata = {"Software" if file_format == "png" else "Creator": _MARK}
        figure = compose(drawn) if isinstance(drawn, Stored) else arranged(kernels.painters(drawn))
        figure.savefig(buffer, format=file_format, dpi=170, metadata=metadata)
    return buffer.getvalue()


def _is_ours(path: Path) -> bool:
    try:
        return _MARK.encode() in path.read_bytes()
    except OSError:
        return False


def old_figures(folder: Path) -> set[str]:
    """The figures that `plot` has left in a folder, which a new result there would outdate."""
    return {
        name
        for stem in ("solution", "figure", "kernel")
        for kind in FORMATS
        if _is_ours(folder / (name := f"{stem}.{kind}"))
    }


def save(drawn: Stored | Solution, path: Path, file_format: str, force: bool) -> None:
    if os.path.lexists(path) and not force and not _is_ours(path):
        raise InputError(
            f"{path} exists and was not drawn by fe2kind. Add --force to replace it, or use another --out."
        )
    write_whole(path, render(drawn, file_format))
