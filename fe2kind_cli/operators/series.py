"""A system's solution between its nodes: the polynomials, or where they are poor the equation's right-hand side."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fe2kind_cli.arrays import Floats, Ints, Mask, Scalar
from fe2kind_cli.equation.domains.points import Rule, composite_gauss
from fe2kind_cli.equation.domains.shapes import Shape
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.errors import DivergenceError
from fe2kind_cli.operators.images import image, off_holes
from fe2kind_cli.operators.nonlinear.trial import Place, Trial
from fe2kind_cli.operators.pieces import Piece
from fe2kind_cli.operators.spaces import Space
from fe2kind_cli.quadrature.panels import ORDER, Panels, panel_of


def _as_trial(equation: Equation, pieces: list[Piece]) -> Trial:
    """On a line its nodes are Gauss's, which keep away from any pole."""
    spaces, values = [], []
    for piece in pieces:
        if piece.rule is not None:
            spaces.append(Space(*piece.rule))
            values.append(piece.coefficients.ravel())
            continue
        assert piece.edges is not None
        spaces.append(Space.of(Panels(piece.edges, tuple(piece.edges))))
        count, x = len(piece.coefficients), spaces[-1].nodes[0]
        values.append(piece.polynomial(np.repeat(np.arange(count), len(x)), np.tile(x, count))[:, 0])
    return Trial(equation, spaces, np.concatenate(values))


@dataclass(frozen=True)
class StateSeries:
    """The states' pieces, end to end. Where a piece has no good series, u comes from φ + factor·Ku."""

    counts: Ints  # (states,): the panels of a state on a line, and the nodes of any other
    places: Floats  # each one's edges, or its nodes (coordinates, count) and then their weights
    coefficients: Floats  # (n, modes): by state, then by label
    rough: Mask  # of each panel
    factors: Floats

    @classmethod
    def of(cls, pieces: list[Piece], factors: Floats) -> Self:
        counts, places, rough = [], [], [np.empty(0, bool)]
        for piece in pieces:
            if piece.rule is None:
                assert piece.edges is not None
                counts.append(len(piece.edges) - 1)
                places.append(piece.edges)
                rough.append(np.zeros(counts[-1], bool) if piece.rough is None else piece.rough)
            else:
                counts.append(len(piece.rule[1]))
                places += [piece.rule[0].ravel(), piece.rule[1]]
        coefficients = np.vstack([piece.coefficients.reshape(-1, len(factors)) for piece in pieces])
        return cls(np.array(counts), np.concatenate(places), coefficients, np.concatenate(rough), factors)

    def pieces(self, equation: Equation) -> list[Piece]:
        pieces, places, numbers, rough = [], self.places, self.coefficients, self.rough
        for unknown, count in zip(equation.system.unknowns, self.counts.tolist(), strict=True):
            is_line = unknown.box.dimension == 1 and not isinstance(equation.domain, Shape)
            size, length = (count * ORDER, count + 1) if is_line else (count, count * (unknown.width + 1))
            own, coefficients = places[:length], numbers[: unknown.count * size].reshape(unknown.count, size, -1)
            places, numbers = places[length:], numbers[unknown.count * size :]
            if is_line:
                pieces.append(Piece(coefficients, own, rough[:count]))
                rough = rough[count:]
            else:
                pieces.append(Piece(coefficients, rule=(own[:-count].reshape(-1, count), own[-count:])))
        return pieces

    def _through_equation(self, equation: Equation, pieces: list[Piece], at: Place, series: Floats) -> Floats:
        """(n, modes). series: the polynomials' values there.

        At a corner the integral may diverge. u is then infinite there, or in a nonlinear equation undefined.
        """
        system, edges = equation.system, pieces[at.state].edges
        try:
            if equation.nonlinear is not None:
                return _as_trial(equation, pieces).solved(at)[at.state][:, None]
            found = equation.right_hand_side(system.joined(*at), self.factors, image(system, pieces, *at).values)
            return found if system.supplies else np.where(self.factors == 0, series, found)
        except DivergenceError as divergence:
            others = at.x[0] != divergence.x
            if edges is None or divergence.x not in edges or others.all():
                raise
        found = np.copysign(np.inf if equation.nonlinear is None else np.nan, series.real).astype(series.dtype)
        if others.any():
            rest = Place(at.state, at.labels[others], at.x[:, others])
            found[others] = self._through_equation(equation, pieces, rest, series[others])
        return np.asarray(found)

    def _in_state(self, equation: Equation, pieces: list[Piece], state: int, labels: Ints, x: Floats) -> Floats:
        system, piece = equation.system, pieces[state]
        if not system.unknowns[state].box.dimension:
            return piece.coefficients[:, 0].take(labels, axis=0)
        if piece.edges is None or piece.rough is None:
            values, redo = np.zeros((len(labels), len(self.factors)), self.coefficients.dtype), np.arange(len(labels))
        else:
            values, is_outside = piece.polynomial(labels, x[0]), (x[0] < piece.edges[0]) | (x[0] > piece.edges[-1])
            redo = np.flatnonzero(piece.rough[panel_of(piece.edges, x[0])] | is_outside)
        if len(redo):
            at = Place(state, labels[redo], off_holes(system, pieces, state, labels[redo], x[:, redo]))
            values[redo] = self._through_equation(equation, pieces, at, values[redo])
        return values

    def values(self, equation: Equation, x: Floats) -> Floats:
        pieces = self.pieces(equation)
        found = np.zeros((x.shape[1], len(self.factors)), self.coefficients.dtype)
        for state, chosen, labels, own in equation.system.located(x):
            found[chosen] = self._in_state(equation, pieces, state, labels, own)
        return found

    def masses(self, equation: Equation, factor: Scalar, other: object = None) -> Rule:
        """Panels are also cut at the edges of an `other` solution, so that the two's product is integrated well."""
        system, points, masses = equation.system, [], []
        cut_at = other.by_state if isinstance(other, StateSeries | PanelSeries) else self
        for state, (piece, its) in enumerate(zip(self.pieces(equation), cut_at.pieces(equation), strict=True)):
            if piece.rule is not None:
                x, weights = piece.rule
            else:
                assert piece.edges is not None and its.edges is not None
                line, weights = composite_gauss(np.union1d(piece.edges, its.edges.clip(*piece.edges[[0, -1]])), ORDER)
                x = line[None]
            count = len(piece.coefficients)
            labels, x = np.repeat(np.arange(count), len(weights)), np.tile(x, count)
            values = piece.coefficients[..., 0].ravel() if piece.rule else piece.polynomial(labels, x[0])[:, 0]
            points.append(system.joined(state, labels, x))
            masses.append(np.tile(weights, count) * values)
        return np.hstack(points), np.concatenate(masses)

    @property
    def by_state(self) -> Self:
        return self

    def combined(self, mixing: Floats) -> Self:
        """Linear combinations of the modes, one for each column of `mixing`."""
        return replace(self, coefficients=self.coefficients @ mixing, factors=self.factors[: mixing.shape[1]])

    def real_part(self) -> Self:
        return replace(self, coefficients=self.coefficients.real, factors=self.factors.real)


@dataclass(frozen=True)
class PanelSeries:
    """The same of a single equation on a line, in the arrays that its stored results have."""

    edges: Floats
    coefficients: Floats  # (panels, ORDER, modes)
    rough: Mask  # (panels,)
    factors: Floats  # λ or 1/μ for each mode; 0 for one that is never evaluated through the equation

    @classmethod
    def of(cls, series: StateSeries) -> Self:
        return cls(
            series.places, series.coefficients.reshape(len(series.rough), ORDER, -1), series.rough, series.factors
        )

    @property
    def by_state(self) -> StateSeries:
        coefficients = self.coefficients.reshape(-1, len(self.factors))
        return StateSeries(np.array([len(self.rough)]), self.edges, coefficients, self.rough, self.factors)

    def values(self, equation: Equation, x: Floats) -> Floats:
        return self.by_state.values(equation, x)

    def masses(self, equation: Equation, factor: Scalar, other: object = None) -> Rule:
        return self.by_state.masses(equation, factor, other)

    def combined(self, mixing: Floats) -> Self:
        return self.of(self.by_state.combined(mixing))

    def real_part(self) -> Self:
        return self.of(self.by_state.real_part())
