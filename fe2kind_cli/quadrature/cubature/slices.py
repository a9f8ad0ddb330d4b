"""A product rule on boxes that is cut wherever a switch has a zero, as in Saye's method.

The integral over a box is taken one axis inside another. Along the innermost axis each line is cut at the switches'
zeros, so every piece has a smooth integrand. That inner integral kinks where a zero leaves through a face of the box,
so the next axis is cut at the zeros on those faces, and so on outwards.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats, Ints, Mask
from fe2kind_cli.equation.domains.points import Rule
from fe2kind_cli.quadrature.cubature.charts import Boxes, Chart
from fe2kind_cli.quadrature.cubature.zeros import Field, zeros_on_lines

# An end node is moved into its piece, so that it sees its own side of a jump: by a share of the piece, and by at least
# some roundings of x.
_INSET, _INSET_ROUNDINGS = 1e-9, 32


class SlicedRule(NamedTuple):
    """Its nodes go box by box."""

    box: Ints  # (n,)
    unit: Floats  # (k, n): the nodes in their cubes
    points: Floats  # (d, n): and in the domain
    weights: Floats
    rounding: Floats  # (n,): the relative error of each weight, from that of the places of the cuts
    ranks: Ints  # (k, n): which node of the rule on a line each one is, at each level of the integration


def _zeros(
    chart: Chart, boxes: Boxes, unit: Floats, level: int, switches: Sequence[Field], is_near: Mask, samples: int
) -> tuple[Ints, Floats]:
    """The cuts for one level of the integration: the numbers of the boxes, and the places along that level's axis.

    boxes, unit: one for each node of the outer levels, whose coordinates `unit` holds. The inner levels' coordinates
    are put on each combination of their faces.
    """
    faces = 2 ** (chart.dimension - 1 - level)
    near = np.flatnonzero(is_near.any(axis=0))
    owner, face = np.repeat(near, faces), np.tile(np.arange(faces), len(near))
    starts, lines, axis = unit[:, owner], np.arange(len(owner)), boxes.axes[level, owner]
    for bit, inner in enumerate(boxes.axes[level + 1 :, owner]):
        starts[inner, lines] = np.where(face >> bit & 1, boxes.high[inner, owner], boxes.low[inner, owner])

    def along(switch: Field, line: Ints, places: Floats) -> Floats:
        moved = starts[:, line]
        moved[axis[line], np.arange(len(line))] = places
        return switch(chart.place(boxes.cube[owner[line]], moved))

    ends = np.array([boxes.low[axis, owner], boxes.high[axis, owner]])
    line, places = zeros_on_lines(
        [partial(along, switch) for switch in switches], is_near[:, owner], ends, samples, chart.rounding
    )
    return owner[line], places


def sliced_rule(
    chart: Chart, boxes: Boxes, switches: Sequence[Field], is_near: Mask, on_a_line: Rule, samples: int
) -> SlicedRule:
    """Put a rule for [0, 1] on every piece of every level.

    is_near: (switches, boxes), which may have a zero in which. samples: how many a line is searched with.
    """
    nodes, shares = on_a_line
    box, unit, weights = np.arange(boxes.size), boxes.low, np.ones(boxes.size)
    rounding, ranks = np.zeros(boxes.size), np.empty((0, boxes.size), np.int8)
    for level in range(chart.dimension):
        here, each = boxes.take(box), np.arange(len(box))
        axis = here.axes[level]
        cut_owners, cuts = _zeros(chart, here, unit, level, switches, is_near[:, box], samples)
        owner = np.concatenate([each, cut_owners, each])
        places = np.concatenate([here.low[axis, each], cuts, here.high[axis, each]])
        order = np.lexsort((places, owner))
        owner, places = owner[order], places[order]

        # A piece that is only some roundings long lies between two zeros that are one.
        least = _INSET_ROUNDINGS * chart.rounding
        is_piece = (owner[1:] == owner[:-1]) & (np.diff(places) > 2 * least)
        starts, lengths = places[:-1][is_piece, None], np.diff(places)[is_piece, None]
        inset = np.maximum(_INSET * lengths, least)
        along = starts + np.clip(lengths * nodes, inset, lengths - inset)

        parent = np.repeat(owner[1:][is_piece], len(nodes))
        box, unit, weights = box[parent], unit[:, parent], weights[parent] * (lengths * shares).ravel()
        unit[axis[parent], np.arange(len(parent))] = along.ravel()
        rounding = rounding[parent] + np.repeat(2 * chart.rounding / lengths, len(nodes))
        ranks = np.vstack([ranks[:, parent], np.tile(np.arange(len(nodes), dtype=np.int8), len(starts))])
    cube = boxes.cube[box]
    return SlicedRule(box, unit, chart.place(cube, unit), weights * chart.density(cube, unit), rounding, ranks)
