"""The commands that use a stored result: `plot` and `eval`."""

import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fe2kind_cli.api import solution_of
from fe2kind_cli.arrays import Floats
from fe2kind_cli.cli import terminal
from fe2kind_cli.errors import InputError
from fe2kind_cli.figures import render
from fe2kind_cli.formula.scope import Scope
from fe2kind_cli.host import is_windows
from fe2kind_cli.inputs.tables import TableReader
from fe2kind_cli.inputs.text import stream_lines
from fe2kind_cli.notebook import Solution
from fe2kind_cli.results import store
from fe2kind_cli.results.display import axis_names

_CHUNK = 1 << 16
_NOISY = 0.1
_TOO_FAR = "Some points lie so far out that u was not resolved there; do not trust their values."


def _read(folder: Path) -> store.Stored:
    stored = store.read(folder)
    if stored.note:
        terminal.warn(stored.note)
    return stored


def solution_in(folder: Path, run: int | None) -> Solution:
    solution = solution_of(_read(folder), folder, run)
    if not solution.converged:
        terminal.warn("This solution did not converge. " + " ".join(solution.warnings))
    return solution


def plot(folder: Path, out: Path | None, file_format: str | None, force: bool, kernel: bool, run: int | None) -> None:
    stored, path = _read(folder), out or folder
    if run is not None and not kernel:
        raise InputError("--run chooses whose kernel is drawn, so it goes with --kernel.")
    suffix = "" if path.is_dir() else path.suffix[1:].lower()
    if suffix and (suffix not in render.FORMATS or file_format not in (None, suffix)):
        raise InputError(f"--out {path} must end in .{file_format or ', .'.join(render.FORMATS)}, or be a folder.")
    file_format = file_format or suffix or "png"
    stem = "kernel" if kernel else "solution" if stored.single else "figure"
    path = path if suffix else path / f"{stem}.{file_format}"
    shown = solution_of(stored, folder, run) if kernel else None
    if shown is not None and shown.equation.nonlinear is not None:
        raise InputError("a nonlinear equation has no kernel to draw.")
    render.save(shown or stored, path, file_format, force)
    terminal.emit(terminal.printable(str(path)) + "\n")


def csv_rows(rows: Floats) -> str:
    return "".join(",".join(map(repr, row)) + "\n" for row in rows.tolist())


def _listed_points(text: str, dimension: int) -> Floats:
    try:
        numbers = [Scope().number(part) for part in text.replace(";", ",").split(",") if part.strip()]
    except InputError as error:
        raise InputError(f"--at: {error}") from None
    groups = [len(group.split(",")) for group in text.split(";") if group.strip()] if ";" in text else []
    if not numbers or len(numbers) % dimension or set(groups) - {dimension} or not all(map(math.isfinite, numbers)):
        raise InputError(f"--at needs {dimension} finite number(s) for each point, separated by commas.")
    return np.reshape(numbers, (-1, dimension))


def _piped_points(dimension: int, columns: list[str] | None) -> Iterator[Floats]:
    if sys.stdin.isatty():
        terminal.note(f"Type one point on each line, and Ctrl-{'Z' if is_windows() else 'D'} to finish; or use --at.")
    reader = TableReader("standard input", dimension, columns, [axis_names(dimension)])
    for lines in stream_lines(iter(lambda: os.read(sys.stdin.fileno(), _CHUNK), b""), "standard input"):
        if rows := [row for line in lines if (row := reader.row(line)) is not None]:
            yield np.array(rows)
    reader.finish()


def _left_of(solution: Solution, mode: int) -> Solution:
    if mode != 1 and not solution.singular_values:
        raise InputError("--left gives the left eigenfunction of the first mode only.")
    left = solution.left_solution
    if not left.converged:
        terminal.warn("The left eigenfunction did not converge. " + " ".join(left.warnings))
    return left


def _number_of(solution: Solution, at: str | None, mode: int, state: str | None) -> None:
    """A discrete state's."""
    if at is not None:
        raise InputError(f"'{state}' is discrete, so it is one number. Leave out --at.")
    value = solution(None, mode, state)
    parts = {"u": value.real} | ({"u_imag": value.imag} if solution.is_complex else {})
    terminal.emit(",".join(parts) + "\n" + csv_rows(np.array([list(parts.values())])))


def evaluate(
    stored: Solution, at: str | None, mode: int, columns: list[str] | None, state: str | None, left: bool
) -> None:
    solution = _left_of(stored, mode) if left else stored
    domain, warned = solution.domain_of(state), set()
    if not domain.dimension:
        _number_of(solution, at, mode, state)
        return
    solution(np.empty((0, domain.dimension)), mode, state)  # refuse a wrong mode before waiting for points
    has_errors = solution.stderr is not None and solution.with_errors(np.empty((0, domain.dimension)))[1] is not None
    names = [*axis_names(domain.dimension), "u", *["u_imag"] * solution.is_complex, *["stderr"] * has_errors]
    header = ",".join(names) + "\n"
    for points in _piped_points(domain.dimension, columns) if at is None else [_listed_points(at, domain.dimension)]:
        placed = solution.points_of(points, state)
        if left and not solution.is_resolved_at(placed).all():
            solution = stored.left_reaching(placed)
        with np.errstate(all="ignore"):
            values, errors = solution.with_errors(points) if has_errors else (solution(points, mode, state), None)
        values, errors = values.ravel(), np.zeros(0) if errors is None else errors.ravel()
        doubts = {
            f"Some points lie outside the domain {domain}; u there is φ + λKu.": ~domain.admits(points.T),
            _TOO_FAR: ~solution.is_resolved_at(placed),
            "u is infinite or undefined at some points.": ~np.isfinite(values),
            f"At some points the standard error is above {_NOISY:.0%} of u, and may be too small itself.": (
                errors >= _NOISY * np.abs(values[: len(errors)])
            ),
        }
        for doubt in (doubt for doubt, where in doubts.items() if where.any() and doubt not in warned):
            terminal.warn(doubt)
            warned.add(doubt)
        parts = [values.real, values.imag] if solution.is_complex else [values, *[errors] * has_errors]
        terminal.emit(header + csv_rows(np.column_stack([points, *parts])))
        header = ""
