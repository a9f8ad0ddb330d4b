"""The error of one mode at its nodes.

The bound at a node takes a row of G, and so a transposed solve. The few nodes at which it is largest are sought by
Hager's method: a solve shows where a residual does most, a transposed solve bounds the error there, and the signs of
that row make the next residual.
"""

from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.operators.discrete import as_real_as_it_is
from fe2kind_cli.solvers.nystrom.bounds.parts import ErrorParts
from fe2kind_cli.solvers.nystrom.bounds.residual import SIGMAS, Residual
from fe2kind_cli.solvers.nystrom.green import Green

_SEARCHES = 2  # rounds of Hager's method, which seldom gains from a third


class Mode(NamedTuple):
    green: Green
    residual: Residual
    scale: Floats  # (n,): what an error at each node is relative to
    weights: Floats  # (n,): 1/scale, times how much that node and this mode count
    size: float  # |μ| over the largest


class AfterOneStep(NamedTuple):
    """What λK makes of the parts of a residual that lie between the nodes. Each is (n,)."""

    defects: Floats
    cuts: Floats


class Pointwise(NamedTuple):
    """A mode's absolute errors, estimated at every node; and its weighted ones, bounded at the worst nodes."""

    errors: Floats
    uncut: Floats  # the same, but for what the cuts of infinite ends do
    floor: Floats
    at_worst: ErrorParts


def after_one_step(residuals: list[Residual], factors: Floats) -> list[AfterOneStep]:
    """For all the modes in one pass over the matrix."""
    elements, weights = residuals[0].elements, np.abs(factors)
    defects, cuts = np.transpose([one.defects for one in residuals]), np.transpose([one.cuts for one in residuals])
    both = np.hsplit(elements.operator.magnitudes @ np.hstack([defects, cuts]), 2)
    parts = [weights * part for part in both]
    return [AfterOneStep(*(part[:, mode] for part in parts)) for mode in range(len(residuals))]


def phases(values: Floats) -> Floats:
    """The factors that would turn values into their sizes."""
    return np.asarray(np.exp(-1j * np.angle(values)) if np.iscomplexobj(values) else np.sign(values))


def _bounded_at(nodes: Ints, mode: Mode) -> tuple[ErrorParts, Floats]:
    """The bound at some nodes, and the rows of G there."""
    residual = mode.residual
    rows = 1.0 * (nodes[:, None] == np.arange(len(mode.scale)))
    adjoints = mode.green.adjoint(rows)
    parts = residual.effect(adjoints, mode.green.through_kernel(rows, adjoints))
    return parts.scaled(mode.weights[nodes]), adjoints


def pointwise(mode: Mode, stepped: AfterOneStep) -> Pointwise:
    residual, noise = mode.residual, mode.residual.noise
    inside, outside = stepped.defects + residual.of_rules, stepped.cuts + residual.of_escapes
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(inside))
    rounding = [noise.steady, SIGMAS * signs * noise.random, as_real_as_it_is(residual.leftover)]
    responses = np.abs(mode.green.forward(np.column_stack([outside, inside, signs * inside, *rounding])))
    errors, floor = responses[:, 1:3].max(axis=1), responses[:, 3:].sum(axis=1) + noise.size

    candidates, bounds, tried = responses, [], np.empty(0, int)
    for search in range(_SEARCHES):
        nodes = np.setdiff1d(np.nan_to_num(mode.weights[:, None] * candidates).argmax(axis=0), tried)
        if not len(nodes):
            break
        parts, adjoints = _bounded_at(nodes, mode)
        bounds.append(parts)
        tried = np.append(tried, nodes)
        if search + 1 < _SEARCHES:
            candidates = np.abs(mode.green.forward((phases(adjoints) * (inside + noise.steady)).T))
            errors = np.maximum(errors, candidates.max(axis=1))
    uncut = errors + floor
    return Pointwise(uncut + responses[:, 0], uncut, floor, ErrorParts.stacked(bounds))
