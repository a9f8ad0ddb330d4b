"""Choose the panels: the first ones, and from each assessment the next."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fe2kind_cli.arrays import Floats, Mask
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.operators.collocation import PanelOperator
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.operators.spectrum import SPARE
from fe2kind_cli.quadrature.layout import first_panels
from fe2kind_cli.quadrature.panels import ORDER, Panels, panel_of
from fe2kind_cli.solvers.nystrom.line.assessment import ROUGH, Assessor, LineAssessment
from fe2kind_cli.solvers.nystrom.line.audit import audit
from fe2kind_cli.solvers.nystrom.line.bounds import Demand, by_panel, polynomial_errors
from fe2kind_cli.solvers.nystrom.line.farfield import FarField
from fe2kind_cli.solvers.nystrom.line.moving import MovablePanels
from fe2kind_cli.solvers.nystrom.line.reading import BoundedLineReader, LineReader
from fe2kind_cli.solvers.nystrom.reading import Asking
from fe2kind_cli.solvers.nystrom.refinement import Extras, Step
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code, Finding
from fe2kind_cli.work import Work

MOST_NODES = 4400  # G and its kin then take about a gigabyte
_NODES_PER_MODE = 4  # to start with; halving each panel once more then resolves the last mode
_COST_EXPONENT = 2.6  # of the nodes, in a round's work: between that of the row integrals and that of an LU
_RANGE = 1e-4  # one round splits the panels whose errors are within this factor of the worst
_GROWING = 30.0  # a solution this much above its core is extended one shell at a time, lest it overflow
_FAR = 50.0  # in radii: a tail that still matters here is a long one
_SHELLS_NEAR, _SHELLS_FAR = 2, 6  # added in one round
_AROUND_A_BUMP = np.array([-20, -8, -3, 0, 3, 8, 20])  # edges, in the kernel's widths
_NARROW = 40  # a bump is narrow in a panel that is this many of its widths wide
_GENERATIONS = 48  # that a missed bump is followed for
_UNTRUSTED = 1e-6  # `eval` warns of points where the relative error may be above this


def reaching(far: FarField, panels: Panels, points: Floats) -> Panels:
    """With a shell past the core at each open end, or past the points."""
    return far.extended(panels, [1 + int(far.shells(points, side).max(initial=0)) for side in (0, 1)])


def with_nodes(panels: Panels, wanted: int) -> Panels:
    """Each cut into equal parts, so that there are at least so many nodes."""
    parts = max(1, -(-wanted // (ORDER * panels.count)))
    return panels.with_edges((panels.edges[:-1] + np.outer(np.arange(1, parts) / parts, panels.widths)).ravel())


def marked_panels(far: FarField, panels: Panels, demand: Demand, tolerance: float, everywhere: Floats) -> Mask:
    """Those to split. `everywhere` is the demand on all panels, which in a system are more than these."""
    largest, fair_share = everywhere.max(), tolerance / np.sqrt(4 * len(everywhere))
    marked = demand.by_panel > min(max(fair_share, _RANGE * min(1, largest)), largest / 2)
    if demand.cut.max() > tolerance:  # the cut leaves features of its own, which move with it
        marked &= (demand.by_panel > demand.cut.max()) | (far.distance(panels.middles) < 1)
        marked &= demand.by_panel > fair_share
    return np.asarray(marked)


def more_shells(
    far: FarField, panels: Panels, sizes: Floats, demand: Demand, tolerance: float, is_steep: bool = False
) -> list[int]:
    """For each end. `sizes` are those of u at the nodes."""
    distances = far.distance(panels.nodes.ravel())
    step = _SHELLS_FAR if distances.max() > _FAR else _SHELLS_NEAR
    if is_steep or sizes.max() > _GROWING * sizes[distances <= 1].max():
        step = 1
    return [int(max(step, demand.reach[side])) if demand.cut[side] > tolerance / 8 else 0 for side in (0, 1)]


class LineScheme:
    direct = True

    def __init__(self, equation: Equation, tolerance: float, work: Work, asking: Asking) -> None:
        self._asking = asking
        self.equation, self.tolerance, self._work = equation, tolerance, work
        self.far = FarField.around(equation.domain, first_panels(equation).edges)

    def first(self) -> PanelOperator:
        points = np.empty(0) if self._asking.points is None else self._asking.points[0]
        panels = reaching(self.far, first_panels(self.equation), points)
        wanted = _NODES_PER_MODE * (self.equation.modes + SPARE) if self.equation.forcing is None else 0
        return PanelOperator(self.equation.kernel, with_nodes(panels, wanted), self._work)

    def assess(self, discrete: Discrete) -> LineAssessment:
        assessor = Assessor(self.equation, discrete, self.far, self.tolerance, self._asking)
        assessment = assessor.assess(None)
        if not assessment.error <= max(self.tolerance, 2 * assessment.floor):
            return assessment
        assessment = assessor.assess(audit(self.equation, assessment.discrete, self.far))
        if not len(assessment.unseen):
            return assessment
        sentence = f"The solution has a feature near x = {assessment.unseen[0]:.6g} that the nodes did not resolve."
        return replace(assessment, findings=[Finding(Code.UNSEEN_MASS, sentence)])

    def limit_advice(self) -> str:
        return ". If the formulas hide rough places, list them under 'breakpoints'"

    def next_step(self, assessment: LineAssessment) -> Step | str:
        operator = assessment.discrete.operator
        assert isinstance(operator, PanelOperator)
        panels = operator.panels
        demand = assessment.wanted if assessment.error <= self.tolerance else assessment.needed
        worst = demand.by_panel.argmax()
        if demand.by_panel[worst] > demand.cut.max() and not panels.divisible[worst]:
            return f"near x = {panels.edges[worst]:.6g} the solution is rougher than floating point can resolve"
        marked = marked_panels(self.far, panels, demand, self.tolerance, demand.by_panel)
        series = panels.coefficients(assessment.discrete.values).real[np.arange(panels.count), :, demand.modes]
        finer = panels.refined(marked, series)
        is_steep = isinstance(assessment.reader, BoundedLineReader) and assessment.reader.is_steep
        sizes = np.abs(assessment.discrete.values[:, 0])
        finer = self.far.extended(finer, more_shells(self.far, panels, sizes, demand, self.tolerance, is_steep))
        finer = self._around_bumps(finer, assessment.unseen[marked[panel_of(panels.edges, assessment.unseen)]])
        if finer.count == panels.count or finer.count * ORDER > MOST_NODES:
            return Step(finer, np.inf)
        return Step(finer, (finer.count / panels.count) ** _COST_EXPONENT)

    def _around_bumps(self, panels: Panels, places: Floats) -> Panels:
        """Edges around each bump that the audit found, and around the bumps that the kernel makes of it in turn."""
        if not len(places):
            return panels
        points = places[np.unique(panel_of(panels.edges, places), return_index=True)[1]][None]
        for _ in range(_GENERATIONS):
            centres, widths, _ = self.equation.chain.bump(points)
            count = panels.count
            for place, width in zip(points[0], widths[0], strict=True):
                inside = panels.edges[0] < place < panels.edges[-1]
                if inside and panels.widths[panel_of(panels.edges, place)] > _NARROW * width > 1e-9 * abs(place):
                    panels = panels.with_spaced_edges(place + width * _AROUND_A_BUMP, width)
            if panels.count == count or panels.count * ORDER > MOST_NODES / 2:
                break
            points = centres
        return panels

    def extras(self, best: LineAssessment) -> Extras:
        discrete = best.discrete
        assert isinstance(discrete.operator, PanelOperator)
        # Rows that could not be integrated here would be no better, and no cheaper, in a table or a figure.
        rough = (best.own_errors > ROUGH * self.tolerance) & (best.error <= self.tolerance or not best.unresolved)
        function = discrete.operator.function(discrete.values, discrete.factors, rough)
        residual = (best.audit or audit(self.equation, discrete, self.far)).residual
        return Extras(function, best.answers, residual, _trusted(best, self.far))

    def completed(self, solution: Solution, best: LineAssessment) -> Solution:
        return solution

    def error_profile(self, best: LineAssessment) -> Callable[[Floats], Floats]:
        operator, u = best.discrete.operator, best.discrete.first
        assert isinstance(operator, PanelOperator)
        panels = operator.panels
        own = np.minimum(polynomial_errors(panels, u), ROUGH * self.tolerance * by_panel(best.scale).max(axis=1))
        errors = (by_panel(best.node_errors * best.scale).max(axis=1) + own) / np.abs(u).max()
        return lambda x: errors[panel_of(panels.edges, x[0])]

    def movable(self, best: LineAssessment) -> MovablePanels:
        assert best.reader is None or isinstance(best.reader, LineReader)
        return MovablePanels(self.equation, best.discrete, best.moments, best.reader)


def _trusted(assessment: LineAssessment, far: FarField) -> dict[str, list[float | None]]:
    """The interval outside which the error is no longer held, if there is one."""
    x = assessment.discrete.operator.nodes[0]
    wrong = x[(assessment.node_errors > max(_UNTRUSTED, 10 * assessment.error)) & (far.distance(x) > 1)]
    if not len(wrong):
        return {}
    limits = wrong[wrong < far.centre].max(initial=-np.inf), wrong[wrong > far.centre].min(initial=np.inf)
    return {"trusted": [float(limit) if np.isfinite(limit) else None for limit in limits]}
