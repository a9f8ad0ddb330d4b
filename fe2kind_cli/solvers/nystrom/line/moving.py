"""Carry a solution on panels over to a slightly changed equation. The edges follow its walls and breaks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fe2kind_cli.arrays import Floats, Scalar
from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.equation.domains.points import composite_gauss
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.formula.switches import Kind
from fe2kind_cli.operators.collocation import PanelOperator
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.operators.functions import PanelSeries
from fe2kind_cli.quadrature.layout import breaks
from fe2kind_cli.quadrature.panels import Panels, interpolate
from fe2kind_cli.quadrature.rows import integrate_rows
from fe2kind_cli.questions.quantities import Quantities
from fe2kind_cli.solvers.nystrom.line.bounds import by_panel, polynomial_errors
from fe2kind_cli.solvers.nystrom.line.reading import LineReader
from fe2kind_cli.solvers.nystrom.moments import Moments
from fe2kind_cli.solvers.nystrom.reading import Left, Subject, renormalised

_PLAIN_RULES = (17, 24)  # Gauss nodes in a panel
_AGREE = 1e-8  # where both agree this well on Ku and on its change, the kernel needs no row integrals


def _structure(equation: Equation) -> list[object]:
    """All that decides where the breaks are, and how many peaks there can be."""
    parts = [part for part in (equation.kernel, equation.forcing) if part is not None]
    rough = [node for part in parts for node, kind in part.switches.items() if kind >= Kind.BREAK]
    return [*rough, len(equation.kernel.switches), equation.domain.low[0], equation.domain.high[0]]


def search_in(domain: Domain, edges: Floats) -> Floats:
    """The edges, with the outer ones at the domain's walls where it has any."""
    ends = np.array([domain.low[0], domain.high[0]])
    ends = np.where(np.isfinite(ends), ends, edges[[0, -1]])
    return np.concatenate([ends[:1], edges[(edges > ends[0]) & (edges < ends[1])], ends[1:]])


def followed(panels: Panels, old: Floats, new: Floats) -> Panels:
    """With the edges stretched from the old ends and breaks to the nearest new ones."""
    edges, targets = panels.edges, new[np.abs(new - old[:, None]).argmin(axis=1)]
    targets[[0, -1]] = new[[0, -1]]
    moved = edges + np.interp(edges, old, targets - old)
    # An edge at a break lands on the new break to the last bit, as a singularity there demands.
    at_breaks = np.abs(edges[:, None] - old).argmin(axis=0)
    is_edge = np.isclose(edges[at_breaks], old, rtol=1e-14, atol=0)
    moved[at_breaks[is_edge]] = targets[is_edge]
    return Panels(moved, tuple(moved[np.isin(edges, panels.poles)]))


@dataclass
class MovablePanels:
    equation: Equation
    discrete: Discrete
    moments: Moments
    choices: LineReader | None

    @cached_property
    def panels(self) -> Panels:
        assert isinstance(self.discrete.operator, PanelOperator)
        return self.discrete.operator.panels

    @cached_property
    def _breaks(self) -> Floats:
        return breaks(self.equation, self.panels.edges)

    @cached_property
    def _plain_rules(self) -> list[tuple[Floats, Floats]]:
        """Points, and the parts of ∫u that they stand for; none if such rules do not give Ku."""
        edges, series = self.panels.edges, self.panels.coefficients(self.discrete.first)
        rules = [composite_gauss(edges, count) for count in _PLAIN_RULES]
        rules = [(y[None], weights * interpolate(edges, series, y)[:, 0]) for y, weights in rules]
        exact = self.discrete.operator.apply(self.discrete.first)
        plain = self.equation.kernel.apply(self.discrete.operator.nodes, *rules[0])
        return rules if np.abs(plain - exact).max() < _AGREE * np.abs(exact).max() else []

    @cached_property
    def _known(self) -> dict[object, Floats]:
        """Ku with the unchanged kernel, by each rule."""
        return {}

    def _followed(self, equation: Equation) -> Panels:
        return followed(self.panels, self._breaks, breaks(equation, search_in(equation.domain, self.panels.edges)))

    def _plainly(self, equation: Equation, rule: int) -> Floats:
        def product() -> Floats:
            return equation.kernel.apply(self.discrete.operator.nodes, *self._plain_rules[rule])

        if equation.kernel.expression is not self.equation.kernel.expression:
            return product()
        if rule not in self._known:
            self._known[rule] = product()
        return self._known[rule]

    def _by_rows(self, equation: Equation, panels: Panels) -> Floats:
        if equation.kernel.expression is self.equation.kernel.expression and panels is self.panels:
            return self.discrete.operator.apply(self.discrete.first)
        moments = integrate_rows(equation.kernel, panels.nodes.ravel(), panels.edges).moments
        return np.asarray(np.tensordot(moments, panels.coefficients(self.discrete.first))[:, 0])

    def moved(self, equations: list[Equation], quantities: list[Quantities]) -> list["MovedPanels"]:
        stays = [_structure(equation) == _structure(self.equation) for equation in equations]
        layouts = [self.panels if same else self._followed(one) for one, same in zip(equations, stays, strict=True)]
        products = None
        if all(stays) and self._plain_rules:
            products = [self._plainly(equation, 1) for equation in equations]
            change, check = products[-1] - products[1], self._plainly(equations[-1], 0) - self._plainly(equations[1], 0)
            allowed = 100 * _AGREE * np.abs(change).max() + 1e-14 * np.abs(products[1]).max()
            products = products if np.abs(change - check).max() <= allowed else None
        products = products or [self._by_rows(*pair) for pair in zip(equations, layouts, strict=True)]
        return [MovedPanels(self, *triple) for triple in zip(equations, layouts, products, strict=True)]

    def roughness(self, change: Floats) -> float:
        """In the mean over u's mass, so that a tiny panel at a singularity does not count."""
        masses = by_panel(self.discrete.operator.weights * np.abs(self.discrete.first)).sum(axis=1)
        return float(polynomial_errors(self.panels, change) @ masses / masses.sum())


@dataclass
class MovedPanels:
    base: MovablePanels
    equation: Equation
    panels: Panels
    product: Floats  # Ku

    @property
    def nodes(self) -> Floats:
        return self.panels.nodes.reshape(1, -1)

    def reader(self, u: Floats, factor: Scalar, quantities: Quantities, left: Left | None) -> LineReader:
        base, panels = self.base, self.panels
        function = PanelSeries(panels.edges, panels.coefficients(u), np.zeros(panels.count, bool), np.array([factor]))
        rule = self.nodes, panels.weights.ravel()
        solution = renormalised(base.equation, base.discrete, base.moments, function, rule, u, factor)
        reader = LineReader(Subject(self.equation, quantities, solution, left, base.equation), panels)
        if base.choices is not None:
            reader.through_equation, reader.multipliers = base.choices.through_equation, base.choices.multipliers
        return reader
