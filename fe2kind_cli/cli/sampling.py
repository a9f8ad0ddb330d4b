"""The `sample` command."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.cli import terminal
from fe2kind_cli.cli.reading import csv_rows
from fe2kind_cli.equation.domains.mesh import Mesh
from fe2kind_cli.equation.domains.states import States
from fe2kind_cli.errors import InputError
from fe2kind_cli.results import draws
from fe2kind_cli.results.display import axis_names
from fe2kind_cli.results.files import write_whole
from fe2kind_cli.results.formats import csv_text
from fe2kind_cli.results.vtu import vtu_parts
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code

_NUMBERS = 1 << 14  # that are written at a time
_ENOUGH_VARIANCE = 0.95
_USUAL_COUNTS = {".csv": 1000, ".vtu": 10}


def _with_states(domain: States, rows: Floats) -> str:
    """Each draw after its state's name, with empty cells for the coordinates that the state lacks."""
    named = []
    for *point, index in rows.tolist():
        name, box = domain.states[round(index)]
        named.append([name, *point[: box.dimension], *[None] * (len(point) - box.dimension)])
    return csv_text(None, named)


def _draws(solution: Solution, state: str | None, rng: np.random.Generator) -> tuple[list[str], Callable[[int], str]]:
    """The header, and the text of any number of draws from the density."""
    domain = solution.equation.domain
    if isinstance(domain, States) and state is None:
        mixed = draws.density_sampler(solution, rng)
        return ["state", *axis_names(domain.dimension - 1)], lambda count: _with_states(domain, mixed(count))
    if not (dimension := solution.domain_of(state).dimension):
        raise InputError(
            f"'{state}' is discrete, so there is nothing to draw. Without --state, the states are drawn too."
        )
    sampler = draws.density_sampler(solution, rng, state)
    return axis_names(dimension), lambda count: csv_rows(sampler(count)[:, :dimension])


def _paths(
    solution: Solution, points: int | None, state: str | None, rng: np.random.Generator
) -> tuple[Floats, draws.Sampler]:
    """The places, and Karhunen–Loève paths there."""
    if Code.NOT_A_COVARIANCE in solution.warning_codes:
        terminal.warn(solution.warnings[solution.warning_codes.index(Code.NOT_A_COVARIANCE)])
    per_axis = points or {1: 101, 2: 21}.get(int((~solution.domain_of(state).whole).sum()), 7)
    found = draws.path_sampler(solution, per_axis, rng, state)
    if solution.explained and (share := sum(solution.explained)) < _ENOUGH_VARIANCE:
        terminal.note(f"These paths hold {share:.0%} of the variance. Solve with more 'modes' for more.")
    return found


def _rows(
    solution: Solution, points: int | None, state: str | None, rng: np.random.Generator
) -> tuple[list[str], Callable[[int], str]]:
    if draws.has_paths(solution):
        grid, sampler = _paths(solution, points, state, rng)
        if grid.shape[1] > draws.MOST_PATH_POINTS:
            raise InputError(f"a row of text holds at most {draws.MOST_PATH_POINTS:,} points. Use --out fields.vtu.")
        header = ["x=" + " ".join(f"{value:.10g}" for value in point) if len(point) else "u" for point in grid.T]
        return header, lambda count: csv_rows(sampler(count))
    return _draws(solution, state, rng)


def _as_text(
    solution: Solution, count: int, points: int | None, state: str | None, rng: np.random.Generator
) -> Iterator[str]:
    header, text = _rows(solution, points, state, rng)
    yield ",".join(header) + "\n"
    size = max(1, _NUMBERS // len(header))
    for start in range(0, count, size):
        yield text(min(size, count - start))


def _as_vtu(
    solution: Solution, count: int, points: int | None, state: str | None, rng: np.random.Generator
) -> Iterator[bytes]:
    domain = solution.domain_of(state)
    if not draws.has_paths(solution) or not 0 < domain.dimension <= 3:
        raise InputError(
            "a .vtu holds random fields in up to three dimensions, which need a symmetric kernel and 'normalize: l2'."
        )
    grid, sampler = _paths(solution, points, state, rng)
    with terminal.progress_bar() as progress:

        def fields() -> Iterator[tuple[str, Floats]]:
            for index in range(count):
                progress("fields", index / count)
                yield f"field_{index + 1:0{len(str(count))}}", sampler(1)[0]

        yield from vtu_parts(grid, domain if isinstance(domain, Mesh) else None, fields())


def sample(
    solution: Solution,
    count: int | None,
    seed: int | None,
    points: int | None,
    state: str | None,
    out: Path | None,
    force: bool,
) -> None:
    rng, ending = np.random.default_rng(seed), ".csv" if out is None else out.suffix.lower()
    if solution.singular_values:
        raise InputError("singular functions are neither a density nor a random field, so there is nothing to draw.")
    if ending not in _USUAL_COUNTS:
        raise InputError(f"--out {out} must end in .csv or .vtu.")
    if out is not None and os.path.lexists(out) and not force:
        raise InputError(f"{out} exists already. Add --force to replace it, or use another --out.")
    count = _USUAL_COUNTS[ending] if count is None else count
    with np.errstate(all="ignore"):
        if out is None:
            for text in _as_text(solution, count, points, state, rng):
                terminal.emit(text)
            return
        as_text = (text.encode() for text in _as_text(solution, count, points, state, rng))
        write_whole(out, _as_vtu(solution, count, points, state, rng) if ending == ".vtu" else as_text)
    terminal.emit(terminal.printable(str(out)) + "\n")
