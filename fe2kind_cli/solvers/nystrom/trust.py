"""Where a solution that does not decay can be trusted.

Its nodes end somewhere, and what lies past them is taken to be 0. The stated error holds near the centre, and the
solution records how far out that stays so, for whoever evaluates it later.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Mask
from fe2kind_cli.operators.base import Operator
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.solvers.nystrom.green import green_of
from fe2kind_cli.solvers.nystrom.grid import truncation
from fe2kind_cli.solvers.nystrom.refinement import NodeErrors

_UNTRUSTED, _MARGIN = 1e-6, 10.0  # a relative error is too large if it is above this, and this many stated errors
_LAYER = 0.93  # of a grid's reach: all of u past this is taken to be wrong, as a stand-in for what is cut off


def _is_outermost(operator: Operator) -> Mask:
    """(n,): the last nodes towards each infinite end."""
    found = np.zeros(operator.size, bool)
    for state, (unknown, space) in enumerate(zip(operator.system.unknowns, operator.spaces, strict=True)):
        if space.grid is not None:
            operator.by_label(state, found)[:] = space.grid.radii > _LAYER
        elif space.panels is not None:
            operator.by_label(state, found)[:, [0, -1]] = np.isinf([*unknown.box.low, *unknown.box.high])
    return found


def with_cut(discrete: Discrete, found: NodeErrors) -> NodeErrors:
    """With what cutting off a grid does at each node, where u does not decay. A line's bound has that already."""
    operator, sizes = discrete.operator, np.abs(discrete.first)
    lost = sizes * _is_outermost(operator)
    for state, space in enumerate(operator.spaces):
        if space.grid is None or truncation.decays(space.grid, operator.by_label(state, sizes).max(axis=0)):
            lost[operator.span(state)] = 0
    if not lost.any():
        return found
    source = abs(discrete.factors[0]) * (operator.magnitudes @ lost)
    effect = np.abs(green_of(discrete, 0, found.core).forward(source[:, None])[:, 0])
    return found._replace(errors=found.errors + np.maximum(effect, source))


def error_at(discrete: Discrete, found: NodeErrors) -> Callable[[Floats], Floats]:
    """From points (d, m) to the first mode's error there. Past the nodes it is as large as u is at their end."""
    operator, sizes = discrete.operator, np.abs(discrete.first)

    def at(points: Floats) -> Floats:
        nearest, is_past = operator.nearest(points), operator.is_past(points)
        return np.asarray(found.errors[nearest] + is_past * np.maximum(sizes, found.errors)[nearest])

    return at


def _box_without(wrong: Floats, core: Floats) -> Floats:
    """(2, d): a box around the core's points that holds none of the wrong ones.

    Each wrong point closes the side towards which it lies furthest out, in units of the core's width.
    """
    centre, width = (core.min(axis=1) + core.max(axis=1)) / 2, np.ptp(core, axis=1) + TINY
    offsets = (wrong - centre[:, None]) / width[:, None]
    is_furthest = np.abs(offsets) == np.abs(offsets).max(axis=0)
    low = np.where(is_furthest & (offsets < 0), wrong, -np.inf).max(axis=1)
    high = np.where(is_furthest & (offsets > 0), wrong, np.inf).min(axis=1)
    return np.array([low, high])


def trusted_boxes(discrete: Discrete, found: NodeErrors, error: float) -> dict[int, Floats]:
    """For each state that needs one, the box (2, d) in its continuous coordinates within which u can be trusted."""
    operator, boxes = discrete.operator, {}
    allowed = max(_UNTRUSTED, _MARGIN * error) * found.scale
    is_wrong = ((found.errors > allowed) | (_is_outermost(operator) & (np.abs(discrete.first) > allowed))) & ~found.core
    for state, space in enumerate(operator.spaces):
        wrong, core = (operator.by_label(state, part).any(axis=0) for part in (is_wrong, found.core))
        if wrong.any() and core.any():
            boxes[state] = _box_without(space.nodes[:, wrong], space.nodes[:, core])
    return boxes


def as_details(operator: Operator, boxes: dict[int, Floats]) -> dict[str, Any]:
    """The record's `trusted`: [low, high] with null for no limit, and for named states a mapping of those."""
    found = {}
    for state, box in boxes.items():
        corners = np.where(np.isfinite(box), box, None)  # type: ignore[call-overload]
        found[operator.system.domain.names[state]] = (corners[:, 0] if box.shape[1] == 1 else corners).tolist()
    if not found:
        return {}
    return {"trusted": found if operator.system.domain.named else found["u"]}
