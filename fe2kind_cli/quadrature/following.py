"""Rules for equations in several dimensions that follow the formulas' breaks: along the axes, and on curves."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.equation.domains.base import Box, Domain
from fe2kind_cli.equation.domains.points import Rule
from fe2kind_cli.equation.domains.shapes import Shape
from fe2kind_cli.equation.equation import Equation, per_equation
from fe2kind_cli.equation.probing.curves import changes_sign, distinct, ridges_of, variables_of
from fe2kind_cli.equation.probing.landmarks import Landmark
from fe2kind_cli.equation.probing.places import region_around
from fe2kind_cli.equation.system import System, Term
from fe2kind_cli.formula.graph import Expr, apply, constant, ordered, substitute, variable
from fe2kind_cli.formula.program import Program, program_of
from fe2kind_cli.formula.switches import Kind, find_switches
from fe2kind_cli.quadrature.breaks import (
    along,
    fixed_breaks,
    graded,
    is_own,
    sides_of_state,
    switches_of_state,
    with_constants,
)
from fe2kind_cli.quadrature.compression import thinned
from fe2kind_cli.quadrature.cubature.adaptive import Cubature
from fe2kind_cli.quadrature.cubature.branches import PROFILE_MARGIN, BranchRule, branch_rule
from fe2kind_cli.quadrature.cubature.charts import Chart, GridChart, MeshChart
from fe2kind_cli.quadrature.cubature.zeros import Field
from fe2kind_cli.quadrature.grids import Grid

_MOST_AXIS_BREAKS = {True: 3000, False: 8}  # that a grid is cut at on one axis, by whether that is its only one
_SEARCHED = 1e6  # widths from the first landmark, for breaks on an infinite axis
_MOST_CURVES = 10  # more make so many branches that a plain grid does better
_STARTS = 64  # points from which a curve is sought
_CURVE_REACH = 8  # widths around the landmarks, in which they lie
_ORDERS = {2: 6, 3: 3}  # Gauss nodes along a box of a grid that follows curves, by the dimension
_NODES_PER_STEP = 1.5  # as on a grid's own Gauss rules
_MEASURE_ACCURACY = {1: 1e-12, 2: 1e-10, 3: 1e-5}  # of each branch, by the dimension: far below the usual tolerance

Breaks = list[tuple[float, ...]]  # for each axis


def axis_zeros(switch: Expr, axis: int, box: Box, near: Landmark) -> Floats:
    """Those of a switch that depends on one coordinate of x alone."""
    return along(switch, "x", axis).roots(np.zeros(1), _axis_search(box, axis, near))[1]


def _axis_search(box: Box, axis: int, near: Landmark) -> Floats:
    """Edges between which breaks are sought: over all of a bounded axis, and far along any other."""
    centre, width, walls = near.centre[axis], near.width[axis], (box.low[axis], box.high[axis])
    low, high = walls if np.isfinite(walls).all() else np.clip(centre + _SEARCHED * width * np.array([-1, 1]), *walls)
    return np.union1d([low, high], graded(centre, width, low, high))


def axis_breaks(system: System, state: int, near: Landmark, asked: Sequence[Expr]) -> Breaks:
    """The places inside a state's box at which a switch of one coordinate alone has a zero.

    asked: the switches of the quantities, in the state's continuous coordinates.
    """
    box, found = system.unknowns[state].box, []
    for axis in range(box.dimension):
        search = _axis_search(box, axis, near)
        zeros = [fixed_breaks(system, state, axis, search)]
        zeros += [axis_zeros(node, axis, box, near) for node in asked if variables_of(node, "x") == {axis}]
        # Those that agree to 15 digits are one.
        places = {f"{zero:.15g}": float(zero) for zero in np.concatenate(zeros) if search[0] < zero < search[-1]}
        found.append(tuple(sorted(places.values())[: _MOST_AXIS_BREAKS[box.dimension == 1]]))
    return found


def stretched(grid: Grid, box: Box, breaks: Breaks) -> Rule:
    """A grid's rule, with each axis stretched so that its walls and breaks come to lie at these nearby ones."""
    nodes, weights = grid.nodes.copy(), grid.weights.copy()
    for index, axis in enumerate(grid.axes):
        walls = np.array([box.low[index], box.high[index]])
        targets = np.array([*breaks[index], *walls])
        inner = [place for place in axis.breaks if axis.ends[0] < place < axis.ends[1]]
        old = np.array([axis.ends[0], *inner, axis.ends[1]])
        new = np.array([old[0], *(targets[np.abs(targets - place).argmin()] for place in inner), old[-1]])
        new[[0, -1]] = np.where(axis.walls, walls, old[[0, -1]])
        if (new != old).any():
            segment = np.searchsorted(old, nodes[index]).clip(1, len(old) - 1) - 1
            nodes[index] += np.interp(nodes[index], old, new - old)
            weights *= (np.diff(new) / np.diff(old))[segment]
    return nodes, weights


def _values(program: Program, points: Floats) -> Floats:
    return np.asarray(program.stacked(points)[0])


def as_fields(switches: Sequence[Expr]) -> list[Field]:
    return [partial(_values, program_of(switch)) for switch in switches]


def chart_of(domain: Domain, spacing: Floats) -> Chart:
    """Of a bounded domain on which a solver's nodes are so far apart. That of a region covers its box."""
    corners = domain.cell_corners
    return GridChart(Grid.over(domain.low, domain.high, spacing)) if corners is None else MeshChart(corners, spacing)


class Curves(NamedTuple):
    """The switches in x of a state's formulas that a product of rules does not follow."""

    breaks: list[Expr]
    switches: list[Expr]  # those, and all the others that show where their patches are
    formulas: list[Expr]  # the largest parts of the state's formulas that depend on its own coordinates alone

    def rule(self, chart: Chart, spacings: float, order: int) -> BranchRule:
        """A fine rule that follows them, from boxes that are so many spacings wide."""
        cubature = Cubature(chart, as_fields(self.switches), order)
        breaks, formulas = as_fields(self.breaks), as_fields(self.formulas)
        return branch_rule(cubature, chart.boxes(spacings), breaks, formulas, _MEASURE_ACCURACY[chart.dimension])


def _in_x(term: Term, node: Expr, other_width: int) -> list[Expr]:
    """An expression in y and a term's constants as one in x, for each set of those constants."""
    as_x = {variable("y", axis): variable("x", axis) for axis in variables_of(node, "y")}
    return [
        substitute(node, as_x | {variable("x", row): constant(value) for row, value in enumerate(constants)})
        for constants in with_constants(term, np.zeros((other_width, 1))).T
    ]


def _breaks_in_x(system: System, state: int) -> list[Expr]:
    """The kinks and jumps in a state's own coordinates, whichever side of a kernel they are on, as switches in x."""
    found = []
    for term, node, kind, other_width in switches_of_state(system, state):
        found += _in_x(term, node, other_width) if kind >= Kind.BREAK else []
    return list(dict.fromkeys(found))


def _own_formulas(system: System, state: int) -> list[Expr]:
    """The forcing, and each largest part of a kernel that depends on the state's coordinates alone, in x."""
    found = []
    for term, kernel, other_width in sides_of_state(system, state):
        waiting = {kernel.expression: True}
        for node in reversed(ordered([kernel.expression])):
            if node in waiting and is_own(node, other_width):
                found += _in_x(term, node, other_width)
            elif node in waiting:
                waiting |= dict.fromkeys(node.args, True)
    return list(dict.fromkeys(found))


@per_equation
def _crossing_breaks(equation: Equation) -> list[tuple[list[Expr], Floats]]:
    """For each state: the breaks in x that pass through it and that no product of rules follows, and points in it.

    On a shape a break along an axis counts too, since a shape's rule is no product.
    """
    found: list[tuple[list[Expr], Floats]] = []
    is_shape = isinstance(equation.domain, Shape)
    for state, unknown in enumerate(equation.system.unknowns):
        breaks = _breaks_in_x(equation.system, state) if is_shape or unknown.box.dimension > 1 else []
        breaks = [node for node in breaks if is_shape or len(variables_of(node, "x")) > 1]
        if not breaks or equation.domain.kind == "points":
            found.append(([], np.empty((0, 0))))
            continue
        domain = equation.domain if is_shape else unknown.box
        core = domain if domain.bounded else region_around(unknown.box, equation.places[state], _CURVE_REACH)
        starts = core.scatter(_STARTS)
        found.append(([node for node in breaks if changes_sign(node, starts, domain)], starts))
    return found


@per_equation
def curves_of(equation: Equation) -> list[Curves | None]:
    """For each state, the curves on which its formulas break. None if it has none, or they cannot be followed."""
    found: list[Curves | None] = []
    for state, (crossing, starts) in enumerate(_crossing_breaks(equation)):
        if not 0 < len(crossing) <= _MOST_CURVES or len(starts) not in _MEASURE_ACCURACY:
            found.append(None)
            continue
        breaks = _breaks_in_x(equation.system, state)
        breaks += [node for node, kind in find_switches(equation.domain.inside).items() if kind >= Kind.BREAK]
        axes = [variable("x", axis) for axis in range(len(starts))]
        switches = [*breaks, *(ridge for node in breaks for ridge in ridges_of(apply("sign", node), axes))]
        breaks, switches = (distinct(some, Program(some).stacked(starts)) for some in (breaks, switches))
        found.append(Curves(breaks, switches, _own_formulas(equation.system, state)))
    return found


@per_equation
def has_unfollowed_curves(equation: Equation) -> bool:
    """Whether a single equation's formulas break across its nodes, so that its errors fall erratically."""
    if curves_of(equation)[0] is not None:
        return False
    if _crossing_breaks(equation)[0][0]:
        return True
    is_box, most = not isinstance(equation.domain, Shape), _MOST_AXIS_BREAKS[equation.dimension == 1]
    return is_box and most in map(len, axis_breaks(equation.system, 0, equation.landmarks[0], []))


@dataclass(frozen=True, eq=False)
class CutGrid(Grid):
    """A grid's extent and spacing, with nodes that follow some curves.

    The extent is cut into boxes with a Gauss rule in each. A box that a curve passes through gets a fine rule on each
    side of it, of which only as many nodes are kept as integrate the same polynomials.
    """

    curves: Curves

    @property
    def _order(self) -> int:
        return _ORDERS[len(self.axes)]

    @property
    def _boxes_across(self) -> Floats:
        """(d,), before rounding up."""
        steps = np.array([np.ptp(axis.to_t(np.array(axis.ends))) for axis in self.axes])
        return np.asarray(steps * _NODES_PER_STEP / self._order)

    @property
    def least_ratios(self) -> Floats:
        return np.asarray((np.ceil(self._boxes_across) + 0.5) / self._boxes_across)

    @property
    def rough_size(self) -> float:
        plain = np.array([axis.size for axis in self.axes])
        return float(super().rough_size * np.prod(np.ceil(self._boxes_across) * self._order / plain))

    def spacing(self, coordinates: Floats) -> Floats:
        """Nodes crowd into a small patch. Those nearest to a point show by their weights how much."""
        from scipy.spatial import KDTree

        plain, d = super().spacing(coordinates), len(self.axes)
        steps = np.array([[axis.step] for axis in self.axes])
        nearest = KDTree((self.coordinates / steps).T).query(
            np.nan_to_num(coordinates / steps).T.clip(-1e30, 1e30), 2**d
        )[1]
        volumes = self.weights[nearest].mean(axis=1) / abs(np.linalg.det(self.frame))
        return np.asarray(plain * np.minimum(1, volumes / plain.prod(axis=0)) ** (1 / d))

    @cached_property
    def _rule(self) -> tuple[Floats, Floats, float]:
        order = self._order
        fine, branch, error, profile = self.curves.rule(GridChart(self), order / _NODES_PER_STEP, order)
        groups, allowed = fine.origin * (branch.max() + 1) + branch, PROFILE_MARGIN * _MEASURE_ACCURACY[len(self.axes)]
        kept, weights = thinned((fine.unit, fine.weights), groups, 2 * order - 1, profile, allowed)
        return fine.points[:, kept], weights, error + abs(weights @ profile[kept] - fine.weights @ profile)

    @cached_property
    def nodes(self) -> Floats:
        return self._rule[0]

    @cached_property
    def weights(self) -> Floats:
        return self._rule[1]

    @property
    def neglected(self) -> float:
        return self._rule[2]

    @cached_property
    def coordinates(self) -> Floats:
        return self.to_coordinates(self.nodes)

    @cached_property
    def indices(self) -> Ints:
        """Those of the nearest node of the plain grid."""
        middles = [(axis.rule.nodes[1:] + axis.rule.nodes[:-1]) / 2 for axis in self.axes]
        return np.array([np.searchsorted(one, z) for one, z in zip(middles, self.coordinates, strict=True)])

    def along_axes(self, name: str) -> Floats:
        """These nodes show no aliasing, so such a grid is refined evenly."""
        if name == "outness":
            outness = self.outness(self.coordinates)
            return np.asarray(outness / np.maximum(1, np.linalg.norm(outness, axis=0)))
        return super().along_axes(name) * (name != "ripple")


def following(grid: Grid, curves: Curves | None) -> Grid:
    """The grid, cut at the curves if there are any."""
    return grid if curves is None else CutGrid(grid.axes, grid.frame, curves)
