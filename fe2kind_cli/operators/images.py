"""Ku at any points, from the pieces in which a solution is held."""

from collections.abc import Callable, Container
from functools import partial
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats, Ints, Mask
from fe2kind_cli.equation.system import System, Term
from fe2kind_cli.operators.pieces import Piece, blocks_at
from fe2kind_cli.operators.subtraction import Subtraction, subtraction_for
from fe2kind_cli.quadrature.panels import ORDER, just_inside
from fe2kind_cli.quadrature.rows import integrate_rows
from fe2kind_cli.work import Work

_NUMBERS = 1 << 21  # that are held at a time
_ROUNDING = 3e-15  # of |K||u|


class Image(NamedTuple):
    values: Floats  # (n, modes)
    noise: Floats  # what the quadrature and rounding may have put there


def _over_panels(term: Term, source: Piece, x: Floats, columns: Ints, work: Work) -> Image:
    assert source.edges is not None
    rows = integrate_rows(term.kernel, x, source.edges, work=work)
    noise = sum(rows[1:], _ROUNDING * np.abs(rows.moments).max(axis=2))
    modes = source.coefficients.shape[2]
    found = Image(
        np.zeros((len(columns), modes), np.result_type(rows.moments, source.coefficients)),
        np.zeros((len(columns), modes)),
    )
    for column in np.unique(columns):
        chosen, series = columns == column, source.coefficients[column].reshape(-1, ORDER, modes)
        found.values[chosen] = np.tensordot(rows.moments[chosen], series)
        found.noise[chosen] = noise[chosen] @ np.abs(series).sum(axis=1)
    return found


def _over_rule(term: Term, source: Piece, x: Floats, columns: Ints, work: Work) -> Image:
    assert source.rule is not None
    nodes, weights = source.rule
    work.operations(len(columns) * len(weights) * (term.kernel.program.cost + 6))
    if len(weights) == 1:
        values = term.kernel(x, np.zeros((1, 1)))[:, None] * source.coefficients[columns, 0]
    else:
        values = np.zeros((len(columns), source.coefficients.shape[2]), np.result_type(source[0], term.kernel.dtype))
        for column in np.unique(columns):
            masses = weights[:, None] * source.coefficients[column]
            values[columns == column] = term.kernel.apply(x[:, columns == column], nodes, masses)
    return Image(values, _ROUNDING * np.abs(values))


def _subtracted(subtraction: Subtraction, term: Term, source: Piece, x: Floats, columns: Ints, work: Work) -> Image:
    work.operations(len(columns) * subtraction.samples * (term.kernel.program.cost + 6))
    values = np.zeros((len(columns), source.coefficients.shape[2]), np.result_type(source[0], term.kernel.dtype))
    rows = subtraction.rows(x)
    for column in np.unique(columns):
        values[columns == column] = rows[columns == column] @ source.coefficients[column]
    return Image(values, _ROUNDING * np.abs(values))


def _integrator(system: System, term: Term, source: Piece) -> tuple[Callable[..., Image], int]:
    """How a term is integrated over its source, and how many numbers that holds for each point."""
    if source.rule is None:
        return _over_panels, source.coefficients.shape[1]
    if subtraction := subtraction_for(system, term, source.rule):
        return partial(_subtracted, subtraction), len(source.rule[1])
    return _over_rule, source.coefficients.shape[2]


def image(
    system: System,
    pieces: list[Piece],
    state: int,
    labels: Ints,
    x: Floats,
    work: Work | None = None,
    sources: Container[int] | None = None,
) -> Image:
    """Ku at points of a state, given by their labels and their continuous coordinates; or its part from some states."""
    shape = len(labels), pieces[0].coefficients.shape[2]
    terms = [term for term in system.into[state] if term.source >= 0 and (sources is None or term.source in sources)]
    kind = np.result_type(pieces[0].coefficients, *(term.kernel.dtype for term in terms))
    found = Image(np.zeros(shape, kind), np.zeros(shape))
    for term in terms:
        source, (points, blocks) = pieces[term.source], blocks_at(term, labels)
        over, numbers = _integrator(system, term, source)
        step = max(1, _NUMBERS // numbers)
        for start in range(0, len(points), step):
            at, block = points[start : start + step], blocks[start : start + step]
            part = over(term, source, term.at(x[:, at], block), term.columns[block], work or Work())
            for total, more in zip(found, part, strict=True):
                np.add.at(total, at, more)
    return found


def holes(system: System, sources: list[Floats], state: int, labels: Ints, x: Floats) -> Mask:
    """The points of a state at which a term is 0/0 for every y, as a radial kernel is at r = 0.

    u has a limit there, which is better taken from beside the point than from the limit of each value of the kernel.

    sources: for each state, the points y that are tried.
    """
    found = np.zeros(len(labels), bool)
    for term in (term for term in system.into[state] if term.source >= 0):
        y, (points, blocks) = sources[term.source][:, None, :], blocks_at(term, labels)
        values = term.kernel.program.stacked(term.at(x[:, points], blocks)[:, :, None], y)[0]
        found[points[np.isnan(values).all(axis=1)]] = True
    return found


def off_holes(system: System, pieces: list[Piece], state: int, labels: Ints, x: Floats) -> Floats:
    """The points, with those on a line's edges that are holes moved just inside their panels."""
    edges = pieces[state].edges
    if edges is None:
        return x
    on_edges, moved = np.flatnonzero(np.isin(x[0], edges)), x.copy()
    sources = [piece.inner_points for piece in pieces]
    chosen = on_edges[holes(system, sources, state, labels[on_edges], x[:, on_edges])]
    moved[0, chosen] = just_inside(edges, x[0, chosen])
    return moved
