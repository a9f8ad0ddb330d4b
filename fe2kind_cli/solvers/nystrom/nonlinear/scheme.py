"""The nodes of a nonlinear equation on boxes: the usual ones, shared between states and cut at the solution's kinks."""

from dataclasses import replace
from functools import reduce

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.nonlinear import EVERYWHERE
from fe2kind_cli.operators.nonlinear.settled import Settled
from fe2kind_cli.operators.spaces import Space
from fe2kind_cli.quadrature.grids import Grid
from fe2kind_cli.quadrature.panels import Panels, panel_of
from fe2kind_cli.solvers.nystrom.bounds.assessment import BoundedAssessment
from fe2kind_cli.solvers.nystrom.bounds.farfield import FarField
from fe2kind_cli.solvers.nystrom.bounds.moving import misplaced, switch_zeros, with_kinks
from fe2kind_cli.solvers.nystrom.bounds.nonlinear import NonlinearAssessor, NonlinearAudit
from fe2kind_cli.solvers.nystrom.bounds.parts import Indicators
from fe2kind_cli.solvers.nystrom.bounds.scheme import BoundedScheme
from fe2kind_cli.solvers.nystrom.questions.mode import Asking
from fe2kind_cli.work import Work

_NOTICEABLE = 1e-3  # of the tolerance: a kink in a panel with a smaller error is left where it is
_SLIVER = 1e-9  # of the line: two states' edges that are nearer are one


def _joined(first: Panels, second: Panels) -> Panels:
    outer = [edge for edge in second.edges if not first.edges[0] <= edge <= first.edges[-1]]
    both = first.with_edges(np.array([*outer, *second.poles]))
    gap = min(_SLIVER * np.ptp(both.edges), second.widths.min() / 2)
    poles, corners = (tuple({*getattr(first, name), *getattr(second, name)}) for name in ("poles", "corners"))
    return replace(both.with_spaced_edges(second.edges, gap), poles=poles, corners=corners)


class NonlinearScheme(BoundedScheme):
    """States that have one domain get the same nodes, since a formula may read them at the same point."""

    assessor, audit = NonlinearAssessor, NonlinearAudit

    def __init__(self, equation: Equation, tolerance: float, work: Work, asking: Asking) -> None:
        super().__init__(equation, tolerance, work, asking)
        assert equation.nonlinear is not None
        self._groups = groups = equation.nonlinear.groups
        self._points = [np.hstack([self._points[other] for other in group]) for group in groups]
        self._panels = {s: reduce(_joined, [self._panels[other] for other in groups[s]]) for s in self._panels}
        self._fars = {s: FarField.around(self._system.unknowns[s].box, one.edges) for s, one in self._panels.items()}

    def _first_space(self, state: int, fewest: int) -> Space:
        own = super()._first_space
        return max((own(other, fewest) for other in self._groups[state]), key=lambda space: space.size)

    def _finer_grid(self, assessment: BoundedAssessment, indicators: Indicators, state: int) -> Grid:
        own = super()._finer_grid
        grids = [own(assessment, indicators, other) for other in self._groups[state]]
        changed = [
            grid
            for grid, other in zip(grids, self._groups[state], strict=True)
            if grid is not assessment.elements.grids[other]
        ]
        return max(changed, key=lambda grid: grid.rough_size, default=assessment.elements.grids[state])

    def _growing(self, assessment: BoundedAssessment, state: int, sizes: Floats) -> Floats:
        """A density too; and its inverse, if a polynomial that dipped below 0 would leave a formula without a value."""
        assert isinstance(assessment.discrete, Settled)
        trial, found = assessment.discrete.iterate.trial, [sizes]
        for index, integral in enumerate(trial.nonlinear.integrals):
            if integral.source == state:
                found.append(np.abs(trial.densities[index]).reshape(-1, len(sizes)).max(axis=0))
                is_delicate = integral.target != EVERYWHERE and trial.nonlinear.needs_relative_accuracy(index)
                found += [1 / found[-1]] if is_delicate and found[-1].all() else []
        return np.array(found)

    def _finer_panels(self, assessment: BoundedAssessment, indicators: Indicators, state: int) -> Panels:
        """A panel that holds a kink is cut there and nowhere else, since that may be all that it lacks."""
        elements, group, own = assessment.elements, self._groups[state], super()._finer_panels
        assert isinstance(assessment.discrete, Settled)
        panels, by_element = elements.lines[state], indicators.by_element.copy()
        errors = np.max([by_element[elements.span(other)] for other in group], axis=0)
        kinks = misplaced(panels, switch_zeros(assessment.discrete.iterate, state, only_kinks=True)[1])
        kinks = kinks[errors[panel_of(panels.edges, kinks)] > _NOTICEABLE * self.tolerance]
        for other in group:
            by_element[elements.span(other)][panel_of(panels.edges, kinks)] = 0
        others = indicators._replace(by_element=by_element)
        is_wanted = not len(kinks) or max(by_element.max(), indicators.by_end.max()) > self.tolerance / len(errors)
        finer = reduce(_joined, [own(assessment, others, other) for other in group]) if is_wanted else panels
        return with_kinks(finer, kinks)

    def limit_advice(self) -> str:
        return ""
