"""Draws from a system's solution, which is taken to be constant on many small cells."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domains.points import tensor_rule
from fe2kind_cli.errors import InputError
from fe2kind_cli.operators.pieces import Piece
from fe2kind_cli.operators.series import StateSeries
from fe2kind_cli.solvers.solution import Solution

_CELLS = 6000  # along a line
_GRID_CELLS = 30_000
_MOST = 300_000  # in all the labels of a state, as far as each still has the fewest
_FEWEST = 400


class _Cells(NamedTuple):
    """Of one state, in the domain's coordinates."""

    centres: Floats  # (d, n)
    sides: Floats  # (d, n)
    masses: Floats


def refuse_negative(masses: Floats) -> None:
    if not masses.sum() > 0 or masses.clip(max=0).sum() < -1e-6 * masses.sum():
        raise InputError("the solution is negative in places, so it is not a density and cannot be sampled.")


def subdivided(edges: Floats, count: int) -> Floats:
    """Each panel cut into equal cells, about so many in all."""
    places = np.linspace(0, len(edges) - 1, max(1, count // len(edges)) * (len(edges) - 1) + 1)
    return np.asarray(np.interp(places, np.arange(len(edges)), edges))


def _edges(piece: Piece, low: Floats, high: Floats, count: int) -> list[Floats]:
    """For each continuous axis. Those of a grid are as uneven as its nodes."""
    if piece.edges is not None:
        return [subdivided(piece.edges, count)]
    assert piece.rule is not None
    axes = [
        np.union1d(row, [end for end in ends if np.isfinite(end)])
        for row, *ends in zip(piece.rule[0], low, high, strict=False)
    ]
    return [subdivided(axis, round(count ** (1 / len(axes)))) for axis in axes]


def _cells(solution: Solution, function: StateSeries, state: int) -> _Cells:
    system = solution.equation.system
    unknown = system.unknowns[state]
    count = min(_CELLS if unknown.box.dimension == 1 else _GRID_CELLS, max(_FEWEST, _MOST // unknown.count))
    edges = _edges(function.pieces(solution.equation)[state], unknown.box.low, unknown.box.high, count)
    x, sides, volumes = np.zeros((1, 1)), np.zeros((1, 1)), np.ones(1)
    if edges:
        x, volumes = tensor_rule([((one[1:] + one[:-1]) / 2, np.diff(one)) for one in edges])
        sides = tensor_rule([(np.diff(one),) * 2 for one in edges])[0]
    labels = np.repeat(np.arange(unknown.count), len(volumes))
    centres, corners = (system.joined(state, labels, np.tile(one, unknown.count)) for one in (x, x + sides))
    values = np.nan_to_num(function.values(solution.equation, centres)[:, 0], posinf=0)
    return _Cells(centres, corners - centres, values * np.tile(volumes, unknown.count))


def cell_sampler(solution: Solution, state: int | None, rng: np.random.Generator) -> Callable[[int], Floats]:
    """From a count to that many points of the domain, as rows: of one state, or of all by their shares."""
    assert isinstance(solution.function, StateSeries)
    function = replace(solution.function, rough=np.zeros_like(solution.function.rough))
    states = range(len(function.counts)) if state is None else [state]
    parts = zip(*(_cells(solution, function, one) for one in states), strict=True)
    centres, sides, masses = (np.concatenate(part, axis=-1) for part in parts)
    if not masses.any():
        raise InputError("the solution is 0 in this state, so there is nothing to draw.")
    refuse_negative(masses * np.sign(solution.mass or 1))
    cumulative = np.cumsum(np.abs(masses))

    def draw(count: int) -> Floats:
        chosen = np.searchsorted(cumulative, rng.random(count) * cumulative[-1])
        return np.asarray(centres[:, chosen] + sides[:, chosen] * (rng.random((len(centres), count)) - 0.5)).T

    return draw
