"""The error of one mode of a system at its nodes.

The bound at a node is that of one unknown. The nodes at which it is largest are sought by Hager's method: a solve
shows where a residual does most, a transposed solve bounds the error there, and its signs make the next residual.
"""

from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Ints
from fe2kind_cli.operators.discrete import as_real_as_it_is
from fe2kind_cli.solvers.nystrom.line import bounds
from fe2kind_cli.solvers.nystrom.line.bounds import Effect
from fe2kind_cli.solvers.nystrom.system.cells import Cells
from fe2kind_cli.solvers.nystrom.system.gain import Gain
from fe2kind_cli.solvers.nystrom.system.residuals import Residual

_SEARCHES = 2  # rounds of Hager's method, which seldom gains from a third


class Mode(NamedTuple):
    gain: Gain
    residual: Residual
    scale: Floats  # (n,): what an error at each node is relative to
    weights: Floats  # (n,): 1/scale, times how much that node and this mode count
    size: float  # |μ| over the largest


class Pointwise(NamedTuple):
    """A mode's errors: estimated at every node, and bounded at the worst."""

    errors: Floats
    uncut: Floats  # the same, but for what the cuts of infinite ends do
    floor: Floats
    at_worst: Effect  # weighted


def _phases(values: Floats) -> Floats:
    return np.asarray(np.exp(-1j * np.angle(values)) if np.iscomplexobj(values) else np.sign(values))


def _bounded_at(cells: Cells, nodes: Ints, mode: Mode, direct: Floats) -> tuple[Effect, Floats]:
    """With the rows of G there. `direct` is K on the defects, which G misses where the kernel is as rough."""
    rows = 1.0 * (nodes[:, None] == np.arange(cells.operator.size))
    gains = mode.gain.adjoint(rows)
    effect = mode.residual.effect(gains, mode.gain.through_kernel(rows, gains))
    blame = cells.by_cell @ (mode.residual.defects / mode.scale)
    by_cell = effect.by_panel + np.outer(direct[nodes], blame / (blame.sum() + TINY))
    return effect._replace(by_panel=by_cell).scaled(mode.weights[nodes]), gains


def pointwise(cells: Cells, mode: Mode, factor: complex) -> Pointwise:
    residual, noise = mode.residual, mode.residual.noise
    direct = abs(factor) * cells.through_panels(bounds.on_unit_defects, residual.defects)
    inside, cut = abs(factor) * (cells.operator.magnitudes @ np.column_stack([residual.defects, residual.cuts])).T
    inside, cut = inside + residual.of_grids, cut + residual.of_escapes
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(direct))
    rounding = [noise.steady, bounds.SIGMAS * signs * noise.random, as_real_as_it_is(residual.leftover)]
    found = np.abs(mode.gain.forward(np.column_stack([cut, inside, signs * inside, *rounding])))
    floor = found[:, 3:].sum(axis=1) + noise.size
    errors, candidates = found[:, 1:3].max(axis=1), np.column_stack([found, direct])
    effects: list[Effect] = []
    tried = np.empty(0, int)
    for search in range(_SEARCHES):
        nodes = np.setdiff1d(np.nan_to_num(mode.weights[:, None] * candidates).argmax(axis=0), tried)
        if not len(nodes):
            break
        effect, gains = _bounded_at(cells, nodes, mode, direct)
        effects, tried = [*effects, effect], np.append(tried, nodes)
        if search + 1 < _SEARCHES:
            candidates = np.abs(mode.gain.forward((_phases(gains) * (inside + noise.steady)).T))
            errors = np.maximum(errors, candidates.max(axis=1))
    uncut = errors + direct + floor
    return Pointwise(uncut + found[:, 0], uncut, floor, Effect(*map(np.concatenate, zip(*effects, strict=True))))
