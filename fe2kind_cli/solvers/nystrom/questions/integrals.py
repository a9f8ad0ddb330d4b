"""The one integrator for questions: any formula in x and in the solution, over any state of any domain.

On a line the integrand is a row of a kernel, and is integrated as those are. Elsewhere the solution's own nodes serve
if the integrand is as smooth as u is. Any other integrand gets nodes of its own, from a cubature that follows its
switches, those in u too, and its peaks.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Ints, Mask
from fe2kind_cli.equation.callables import from_callable
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.formula.complexes import parts
from fe2kind_cli.formula.graph import Expr, apply, substitute, variable
from fe2kind_cli.formula.program import program_of
from fe2kind_cli.operators.base import Operator
from fe2kind_cli.quadrature.cubature.adaptive import Cubature, Integral, affordable_order
from fe2kind_cli.quadrature.cubature.charts import Boxes, Chart
from fe2kind_cli.quadrature.panels import ORDER, Panels, tails
from fe2kind_cli.quadrature.rows import RowIntegrals, integrate_rows
from fe2kind_cli.questions.fields import StateIntegrand, field_of, fields_in
from fe2kind_cli.solvers.nystrom.questions import features
from fe2kind_cli.solvers.nystrom.questions.mode import FirstMode
from fe2kind_cli.work import Work

_FIRST_NODES = 4e4  # of a cubature: a mesh with more cells than that allows gets a lower order
_MOST_ACROSS = {1: 64, 2: 8}  # first boxes across the domain, by the dimension; two in any more
_HOPELESS = 0.01  # an accuracy that is asked only of a solution with hardly one digit
_NODE_WORK = 300  # operations for each node of a cubature, beside those of evaluating u
_EVALUATIONS = 2.5  # for each node of Gauss's rule: itself, Lobatto's, and the search for zeros

Key = tuple[int, int]  # the number of a functional, and the state that is integrated over


class SteepRule(NamedTuple):
    """How a line's panels take an integrand g·u whose weight g grows as fast as exp(x) does.

    A panel's polynomial is only as accurate as its largest value is, and a steep weight would magnify that error at
    the panel's other end. The product g·u is tame, though, so such a panel sums it by the rule of its own nodes.
    """

    is_steep: Mask  # (panels,)
    is_kept: Mask  # (panels, ORDER): false far out, where u has sunk into its own noise


@dataclass
class Choices:
    """What was chosen for each integral. A derivative reuses it, so that no choice jumps between nearby solutions."""

    boxes: dict[Key, list[tuple[Boxes, float]]] = field(default_factory=dict)  # by label, with the error; or none
    steep: dict[Key, SteepRule] = field(default_factory=dict)  # on a line
    multipliers: dict[Key, Floats] = field(default_factory=dict)  # (panels,): they sum a tail on a line


class Samples(NamedTuple):
    """An integrand on a rule over one state."""

    labels: Ints  # (n,)
    x: Floats  # (width, n)
    weights: Floats
    values: Floats
    error: float | None  # of a cubature; None on the solution's own nodes


class _AlongALine(Kernel):
    """Its callables are the solution, which hides nothing at x = y as a user's may."""

    opaque = False


@dataclass(eq=False)
class Integrator:
    """Integrates formulas in one solution.

    layout: the operator on whose charts a cubature's boxes lie. It is the solution's own, or a finer one's.
    accuracy: what a cubature aims at, relative to the integral of the absolute value.
    seconds: the counted work that refining one integral may take.
    shift: added to u, to measure how an integral that jumps at a level of u depends on it.
    """

    mode: FirstMode
    layout: Operator
    left_at: Callable[[Floats], Floats]
    is_positive: bool  # whether a negative value of u is an error of the solve
    accuracy: float
    seconds: float
    choices: Choices
    shift: float = 0.0

    def _admissible(self, integrand: StateIntegrand, u: Floats) -> Floats:
        """A nonlinear integrand may take the logarithm or the root of a density."""
        u = u + self.shift
        return np.maximum(u, TINY) if self.is_positive and not integrand.is_linear else u

    def at(
        self, expression: Expr, integrand: StateIntegrand, labels: Ints, x: Floats, u: Floats | None = None
    ) -> Floats:
        """An integrand, or a part or a slope of it, at points of the state that it is integrated over.

        labels: (n,). x: (width, n). u: that state's values there, if they are known.
        """
        system = self.mode.operator.system
        coordinates = dict(enumerate(system.unknowns[integrand.host].points(labels, x)))
        for state, is_left in fields_in(expression):
            if is_left:
                values = self.left_at(system.joined(state, labels, x))
            elif state == integrand.host and u is not None:
                values = self._admissible(integrand, u)
            else:
                values = self._admissible(integrand, self.mode.at(system.joined(state, labels, x)))
            real, imaginary = field_of(state, is_left)
            coordinates |= {real.value: values.real, imaginary.value: values.imag}
        return np.array(np.broadcast_to(program_of(expression)(coordinates)[0], len(labels)))

    def at_nodes(self, expression: Expr, integrand: StateIntegrand) -> Floats:
        operator = self.mode.operator
        return self.at(
            expression, integrand, *operator.points(integrand.host), self.mode.u[operator.span(integrand.host)]
        )

    def _on_line(self, integrand: StateIntegrand, state: int, is_left: bool, x: Floats, labels: Floats) -> Floats:
        operator = self.mode.operator
        points = operator.system.joined(state, np.rint(labels).astype(int).ravel(), x.reshape(1, -1))
        if is_left:
            return self.left_at(points).reshape(x.shape)
        # u is 0 past a cut, but not past a wall, across which the search for its level sets takes differences.
        is_held = operator.spaces[state].holds(operator.system.unknowns[state].box.clip(x.reshape(1, -1)))
        values = operator.interpolate(self.mode.u, points) * is_held
        return self._admissible(integrand, values).reshape(x.shape)

    def _moments(self, key: Key, expression: Expr, integrand: StateIntegrand, edges: Floats) -> RowIntegrals:
        """On a line: an integrand or a slope of it against each panel's polynomials, with a row for each label."""
        unknown = self.mode.operator.system.unknowns[integrand.host]
        whole = unknown.state.box.whole
        as_kernel = {variable("x", int(whole.argmin())): variable("y", 0)}
        as_kernel |= {
            variable("x", int(axis)): variable("x", 1 + row) for row, axis in enumerate(np.flatnonzero(whole))
        }
        for state, is_left in fields_in(expression):
            values = from_callable(
                partial(self._on_line, integrand, state, is_left), {"y": edges[:1], "x": np.zeros(1)}
            )
            as_kernel |= zip(field_of(state, is_left), parts(values), strict=True)
        kernel, y = _AlongALine(substitute(expression, as_kernel), 1), variable("y", 0)
        if key in self.choices.steep:  # the weight may overflow past the last mild panel
            mild = np.flatnonzero(~self.choices.steep[key].is_steep)
            low, high = edges[[mild[0], mild[-1] + 1] if len(mild) else [0, 0]]
            kernel = _AlongALine(kernel.only_where(apply("positive", y - low), apply("positive", high - y)).source, 1)
        return integrate_rows(kernel, np.vstack([np.arange(unknown.count), unknown.labels]), edges)

    def _kept(self, key: Key, expression: Expr, integrand: StateIntegrand) -> Floats:
        """(labels, panels, ORDER): a steep integrand or its slope at the nodes that count."""
        is_kept = self.choices.steep[key].is_kept
        return np.where(is_kept, self.at_nodes(expression, integrand).reshape(-1, *is_kept.shape), 0)

    def row_on_line(self, key: Key, slope: Expr, integrand: StateIntegrand, panels: Panels) -> Floats:
        """(labels · nodes,): the weights that integrate a slope times a function from its values on the panels."""
        row = panels.on_nodes(self._moments(key, slope, integrand, panels.edges).moments)
        if key in self.choices.steep:
            by_nodes = (panels.weights * self._kept(key, slope, integrand)).reshape(row.shape)
            row = np.where(np.repeat(self.choices.steep[key].is_steep, ORDER), by_nodes, row)
        return row.ravel()

    def by_panel(self, key: Key, integrand: StateIntegrand) -> tuple[Floats, Floats]:
        """On a line: the integral over each panel and its error, each (labels, panels).

        If another state in the integrand reaches further, the end panels take the rest.
        """
        panels = {state: self.mode.operator.spaces[state].panels for state in integrand.states}
        edges = {state: one.edges for state, one in panels.items() if one is not None}
        finest = np.unique(np.concatenate(list(edges.values())))
        found = self._moments(key, integrand.expression, integrand, finest)
        starts = np.append(0, np.searchsorted(finest, edges[integrand.host][1:-1]))
        values, errors = found.moments[:, :, 0], np.sum(found[1:], axis=0)
        values, errors = np.add.reduceat(values, starts, axis=1), np.add.reduceat(errors, starts, axis=1)
        if key in self.choices.steep:
            own, is_steep = panels[integrand.host], self.choices.steep[key].is_steep
            assert own is not None
            series = own.coefficients(self._kept(key, integrand.rewritten, integrand).transpose(1, 2, 0))
            values = np.where(is_steep, own.widths * series[:, 0].T, values)
            errors = np.where(is_steep, own.widths * tails(series).T, errors)
        return values, errors

    def _in_label(self, expression: Expr, integrand: StateIntegrand, label: int, x: Floats) -> Floats:
        return self.at(expression, integrand, np.full(x.shape[1], label), x)

    def _inside(self, integrand: StateIntegrand, label: int, x: Floats) -> Floats:
        """The integrand, which is 0 in the part of a region's box that lies outside it, and where u has underflowed."""
        operator = self.mode.operator
        is_inside = program_of(operator.equation.domain.inside).stacked(x)[0] > 0
        labels, x = np.full(int(is_inside.sum()), label), x[:, is_inside]
        u = self.mode.at(operator.system.joined(integrand.host, labels, x))
        found = self.at(integrand.rewritten, integrand, labels, x, u)
        values = np.zeros(len(is_inside), found.dtype)
        values[is_inside] = np.where(np.isfinite(found) | (u != 0), found, 0)
        return values

    def _cubature(self, chart: Chart, switches: list[Expr], integrand: StateIntegrand, label: int) -> Cubature:
        fields = [partial(self._in_label, switch, integrand, label) for switch in switches]
        return Cubature(chart, fields, affordable_order(chart, _FIRST_NODES))

    def _first_boxes(self, cubature: Cubature) -> Boxes:
        """They have about half as many nodes along an axis as the solution has."""
        chart = cubature.chart
        return cubature.at_features(chart.boxes(2 * cubature.order, _MOST_ACROSS.get(chart.dimension, 2)))

    def _needs_own_nodes(self, chart: Chart, integrand: StateIntegrand) -> bool:
        """Whether the solution's nodes would miss a break of the integrand, or a narrow peak or a steep edge."""
        operator = self.mode.operator
        own = features.own_switches(integrand, operator.system.unknowns[integrand.host])
        for switch in own.breaks:
            if features.is_bare_field(switch):
                values = self.at_nodes(switch, integrand)
                if values.min() < 0 < values.max():
                    return True
            elif not features.is_followed(switch, operator, integrand.host):
                return True
        ridges = [switch for switch in own.ridges if not features.is_bare_field(switch)]
        if not ridges or features.is_polynomial(integrand):
            return False
        if any(map(fields_in, ridges)):
            return True
        for label in range(operator.system.unknowns[integrand.host].count):
            cubature = self._cubature(chart, ridges, integrand, label)
            if features.is_narrow(integrand, operator, label, cubature.skeleton(self._first_boxes(cubature))):
                return True
        return False

    def _own_integrals(self, key: Key, chart: Chart, integrand: StateIntegrand) -> list[Integral]:
        """For each label. The boxes are chosen when an integral is first taken, and are kept after that."""
        operator, found = self.mode.operator, []
        count, known = operator.system.unknowns[integrand.host].count, self.choices.boxes.get(key)
        one_node = Work()
        one_node.operations(_EVALUATIONS * (operator.point_cost + _NODE_WORK))
        for label in range(count):
            switches = features.all_switches(
                integrand, self.layout, partial(self._in_label, integrand=integrand, label=label)
            )
            cubature = self._cubature(chart, switches, integrand, label)
            values = partial(self._inside, integrand, label)
            if known:
                found.append(cubature.on(values, known[label][0])._replace(error=known[label][1]))
            else:
                most_nodes = self.seconds / one_node.spent / count
                found.append(cubature.integrate(values, self._first_boxes(cubature), self.accuracy, most_nodes))
        self.choices.boxes[key] = [(one.boxes, one.error) for one in found]
        return found

    def samples(self, key: Key, integrand: StateIntegrand) -> Samples:
        """Off a line: the integrand on a rule that resolves it."""
        operator, state = self.mode.operator, integrand.host
        chart, known = self.layout.chart(state), self.choices.boxes.get(key)
        has_own_nodes = chart is not None and (
            self._needs_own_nodes(chart, integrand) if known is None else bool(known)
        )
        if not has_own_nodes:
            values = self.at_nodes(integrand.rewritten, integrand)
            # Some nodes of an FFT's grid lie outside the shape, where a formula need not hold.
            if chart is None or np.isfinite(values).all():
                self.choices.boxes[key] = []
                return Samples(*operator.points(state), operator.weights[operator.span(state)], values, None)
        assert chart is not None
        if self.accuracy > _HOPELESS and not known:  # so rough a solution is worth no cubature
            values = np.nan_to_num(self.at_nodes(integrand.rewritten, integrand), posinf=0, neginf=0)
            weights = operator.weights[operator.span(state)]
            return Samples(*operator.points(state), weights, values, float(np.abs(weights * values).sum()))
        found = self._own_integrals(key, chart, integrand)
        labels = np.repeat(np.arange(len(found)), [len(one.weights) for one in found])
        x, weights, values = (np.concatenate(part, axis=-1) for part in zip(*(one[-3:] for one in found), strict=True))
        return Samples(labels, x, weights, values, sum(one.error for one in found))

    def on_nodes(self, state: int, samples: Samples, terms: Floats) -> Floats:
        """Terms of a rule, each moved to the state's nearest node: (labels · m,)."""
        if samples.error is None:
            return terms
        space = self.mode.operator.spaces[state]
        found = np.zeros(self.mode.operator.system.unknowns[state].count * space.size, terms.dtype)
        np.add.at(found, samples.labels * space.size + space.nearest(samples.x), terms)
        return found
