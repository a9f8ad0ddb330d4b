"""Read values and integrals off a solution on panels, each with its own bound."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.equation.callables import from_callable
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.complexes import parts
from fe2kind_cli.formula.graph import Expr, substitute, variable
from fe2kind_cli.quadrature.panels import ORDER, Panels, interpolate, panel_of
from fe2kind_cli.quadrature.rows import RowIntegrals, integrate_rows
from fe2kind_cli.questions.fields import LEFT, U
from fe2kind_cli.questions.integrands import Integrand
from fe2kind_cli.questions.quantities import Answer, Evaluation
from fe2kind_cli.solvers.nystrom.aims import NEARBY, Aim, Need, aim_of
from fe2kind_cli.solvers.nystrom.line.bounds import Demand, Effect, by_panel, polynomial_errors
from fe2kind_cli.solvers.nystrom.line.integrals import Integrator
from fe2kind_cli.solvers.nystrom.line.tails import Decay
from fe2kind_cli.solvers.nystrom.reading import Reader, Subject

_UNRESOLVED = 1e-3  # of an integral: with a larger error from the panels, its tail cannot be judged yet
_SMOOTH = 1e-11  # of the value: a polynomial with a larger error is replaced by the equation itself


class LineReader(Reader):
    """Values alone. For a derivative it is given the choices that a bounded reader made, so that they do not jump."""

    def __init__(self, subject: Subject, panels: Panels) -> None:
        super().__init__(subject)
        self.panels, self._series = panels, panels.coefficients(subject.solution.u)
        self.through_equation: dict[int, bool] = {}
        self.multipliers: dict[int, Floats] = {}  # (panels,): they sum a tail

    def polynomial(self, x: Floats) -> Floats:
        return interpolate(self.panels.edges, self._series, x.ravel())[:, 0].reshape(x.shape)

    def u_at(self, x: Floats) -> Floats:
        return self.polynomial(x[0])

    def _on_nodes(self, rows: RowIntegrals) -> Floats:
        return np.ravel(np.einsum("pm,pmn->pn", rows.moments[0], self.panels.transforms))

    def _interpolating_row(self, x: float) -> Floats:
        edges, row = self.panels.edges, np.zeros((self.panels.count, ORDER))
        panel = int(panel_of(edges, np.array(x)))
        local = np.clip(2 * (x - edges[panel]) / self.panels.widths[panel] - 1, -1, 1)
        row[panel] = legendre.legvander(local, ORDER - 1) @ self.panels.transforms[panel]
        return row.ravel()

    def _row_for(self, index: int, point: Floats) -> tuple[Floats, Evaluation]:
        """u at the point as a row times the nodes' values, plus a reading that does not depend on them."""
        if not self.through_equation.get(index):
            return self._interpolating_row(point[0, 0]), Evaluation(0.0)
        rows, factor = integrate_rows(self.equation.kernel, point[0], self.panels.edges), self.solution.factor
        error = abs(factor) * sum(part[0] for part in rows[1:]) @ by_panel(np.abs(self.solution.u)).max(axis=1)
        return factor * self._on_nodes(rows), Evaluation(self.equation.forcing_at(point)[0], float(error))

    def value_at(self, index: int, point: Floats) -> Evaluation:
        row, rest = self._row_for(index, point)
        return Evaluation(row @ self.solution.u + rest.value)

    def _integrated(self, expression: Expr, integrand: Integrand) -> RowIntegrals:
        """Over each panel, as one row of a kernel in y, so that the integrand's own jumps and poles are cut at."""
        sample = self.panels.middles[:1]
        u = from_callable(
            self.polynomial if integrand.is_linear else lambda x: self.admissible(self.polynomial(x)), {"y": sample}
        )
        replacements = {variable("x", 0): variable("y", 0)} | dict(zip(U, parts(u), strict=True))
        if integrand.uses_left:
            left = from_callable(lambda x: self.left_at(x.reshape(1, -1)).reshape(x.shape), {"y": sample})
            replacements |= zip(LEFT, parts(left), strict=True)
        return integrate_rows(Kernel(substitute(expression, replacements), 1), np.zeros(1), self.panels.edges)

    def integral(self, index: int, integrand: Integrand) -> Evaluation:
        by_part = self._integrated(integrand.expression, integrand).moments[0, :, 0]
        return Evaluation(by_part @ self.multipliers.get(index, np.ones(len(by_part))))


class Bounds(NamedTuple):
    """What an assessment lends to a reader. Effects are those on the eigensolver's vector, before it is scaled."""

    effect_on: Callable[[Floats], Effect]
    integrator: Integrator
    rescaling: float  # the relative error of an eigenfunction's scale


class BoundedLineReader(LineReader):
    def __init__(self, subject: Subject, panels: Panels, bounds: Bounds) -> None:
        super().__init__(subject, panels)
        self._bounds = bounds
        self._needs: dict[int, Need] = {}
        self.is_steep = False  # whether an integrand overflows far out

    def _bounded(self, index: int, rows: Floats, tail: Floats, reach: Floats, decay: Decay) -> float:
        """The error that the solution's own makes in a sum with these rows. `tail` is added at each end."""
        effect = self._bounds.effect_on(rows * self.solution.gain)
        demand = Demand(
            effect.by_panel.sum(axis=0), np.zeros(self.panels.count, int), effect.cut.sum(axis=0) + tail, reach
        )
        floor = float(effect.floor.sum())
        if self.is_steep:  # a panel's largest value is rounded, and meets the largest weight: splitting it helps
            smear = by_panel(np.abs(rows).sum(axis=0)).max(axis=1) * by_panel(np.abs(self.solution.u)).max(axis=1)
            demand = demand._replace(by_panel=demand.by_panel + 2 * floor * smear / (smear.sum() + TINY))
        reducible = float(demand.by_panel.sum() + demand.cut.sum())
        # Under a steep weight such as exp(x), what a wide last panel shows is its own error, so it is split first.
        if self.is_steep and demand.by_panel.sum() > _UNRESOLVED * float(np.abs(rows * self.solution.u).sum()):
            demand, decay = demand._replace(cut=np.zeros(2)), Decay.QUICK
            self.infinite.pop(index, None)
        elif self.is_steep and demand.by_panel.sum() > demand.cut.sum():
            demand = demand._replace(cut=np.zeros(2))
        self._needs.setdefault(index, Need(demand, reducible if reducible > floor else 0.0, decay))
        return reducible + floor + self._bounds.rescaling * float(np.abs(rows @ self.solution.u).sum())

    def value_at(self, index: int, point: Floats) -> Evaluation:
        u, edges = self.solution.u, self.panels.edges
        panel = int(panel_of(edges, point[0])[0])
        if not edges[0] <= point[0, 0] <= edges[-1]:
            self._needs[index] = Need(
                Demand.none(self.panels.count)._replace(cut=np.full(2, np.inf)), np.inf, Decay.QUICK
            )
            return Evaluation(0.0, np.inf, 1.0)
        is_rough = polynomial_errors(self.panels, u)[panel] > _SMOOTH * abs(self.polynomial(point[0])[0])
        self.through_equation.setdefault(index, bool(is_rough))
        try:
            row, rest = self._row_for(index, point)
        except InputError:  # the kernel has no value at the very point, as at a wall, though u has a limit
            self.through_equation[index] = False
            row, rest = self._row_for(index, point)
        if not np.isfinite(rest.value):
            self.infinite[index] = "u is infinite at that point."
        error = self._bounded(index, row[None], np.zeros(2), np.zeros(2), Decay.QUICK) + rest.error
        return Evaluation(
            row @ u + rest.value, error + 4e-16 * abs(rest.value), NEARBY * float(np.abs(by_panel(u)[panel]).max())
        )

    def _left_error(self, integrand: Integrand) -> float:
        x, u = self.solution.nodes, self.admissible(self.solution.u)
        slopes = sum(np.abs(integrand.at(x, u, self.left_at(x), slope)) for slope in integrand.slopes(LEFT))
        return float(self.solution.weights @ np.nan_to_num(slopes * self.left_errors(x)))

    def integral(self, index: int, integrand: Integrand) -> Evaluation:
        integrator, u = self._bounds.integrator, self.solution.u
        found = self._integrated(integrand.expression, integrand)
        rows = np.array([self._on_nodes(self._integrated(slope, integrand)) for slope in integrand.slopes(U)])
        by_part = found.moments[0, :, 0]
        sizes = by_panel(np.abs(rows[0] * u)).sum(axis=1) if integrand.is_linear else np.abs(by_part)
        far_sizes = {}
        for side, places in integrator.far_places.items():
            zeros = np.zeros(len(places))
            far_sizes[side] = np.abs(integrand.at(places[None], zeros, zeros, integrand.slopes(U)[0]))
            self.is_steep |= bool(np.isinf(far_sizes[side]).any())
            far_sizes[side] = np.nan_to_num(far_sizes[side], posinf=1e300) * integrand.is_linear
        summed = integrator.integral(rows[0] * self.solution.gain, far_sizes, (by_part, sizes))
        if summed.why_infinite:
            self.infinite[index] = summed.why_infinite
        multipliers = self.multipliers.setdefault(index, summed.multipliers[::ORDER])
        tail, unseen = summed.by_side("error"), summed.by_side("unseen")
        reach = np.where(unseen > 0, summed.by_side("reach"), 0)
        error = self._bounded(index, rows * np.repeat(multipliers, ORDER), tail + unseen, reach, summed.decay)
        error += float(sum(part[0] for part in found[1:]) @ np.abs(multipliers))
        error += self._left_error(integrand) if integrand.uses_left else 0
        return Evaluation(by_part @ multipliers, error, float(sizes @ multipliers))

    def aim(self, answers: dict[str, Answer]) -> Aim:
        return aim_of(self._needs, answers, self, Demand.none(self.panels.count))
