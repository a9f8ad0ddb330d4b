"""Choose each state's nodes: the first ones, and from each assessment the next."""

from dataclasses import replace

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.equation.domains.states import States
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.equation.system import System
from fe2kind_cli.errors import SolveError
from fe2kind_cli.operators.costs import TooLargeError
from fe2kind_cli.operators.coupled import SystemOperator, entries_of
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.operators.spaces import Space
from fe2kind_cli.operators.spectrum import SPARE
from fe2kind_cli.quadrature.corners import has_sticky_wall
from fe2kind_cli.quadrature.following import axis_breaks, curves_of, following
from fe2kind_cli.quadrature.grids import Grid
from fe2kind_cli.quadrature.layout import first_panels, panels_by_state
from fe2kind_cli.quadrature.panels import ORDER, Panels, panel_of
from fe2kind_cli.questions.fields import grid_switches
from fe2kind_cli.solvers.nystrom.bounds import panels as lines
from fe2kind_cli.solvers.nystrom.bounds.assessment import BESIDE_A_POLE, ROUGH, Assessor, Audits, BoundedAssessment
from fe2kind_cli.solvers.nystrom.bounds.audit import Audit
from fe2kind_cli.solvers.nystrom.bounds.elements import Elements
from fe2kind_cli.solvers.nystrom.bounds.farfield import FarField
from fe2kind_cli.solvers.nystrom.bounds.growth import Growth, extended_evenly
from fe2kind_cli.solvers.nystrom.bounds.moments import own_points
from fe2kind_cli.solvers.nystrom.bounds.parts import Indicators
from fe2kind_cli.solvers.nystrom.bounds.records import state_records
from fe2kind_cli.solvers.nystrom.conventions import CENTRE
from fe2kind_cli.solvers.nystrom.grid import placement, start
from fe2kind_cli.solvers.nystrom.questions.mode import Asking, FirstMode
from fe2kind_cli.solvers.nystrom.refinement import Extras, NodeErrors, Step
from fe2kind_cli.solvers.nystrom.report import window_of
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code, Finding, judge
from fe2kind_cli.work import Work

_COST_EXPONENT = 1.3  # of the entries, in a round's work: between that of the row integrals and that of an LU
_FEW_MODES = 3  # their eigenvalues are too large for those of a wide panel to outrank them
_MOST_GRID_NODES = 2e4  # in one state
_GRID_SHARE = 1 / 4  # of the tolerance, that all the grids may take between them


class BoundedScheme:
    """system: the equation's own, or a part of it. known: edges that some states are known to need."""

    assessor, audit = Assessor, Audit
    fewest = 0  # nodes in each label at first, if more than its modes need

    def __init__(
        self,
        equation: Equation,
        tolerance: float,
        work: Work,
        asking: Asking,
        system: System | None = None,
        known: dict[int, Floats] | None = None,
    ) -> None:
        self.equation, self.tolerance, self._work, self._asking = equation, tolerance, work, asking
        self._system, self._known = system or equation.system, known or {}
        unknowns = self._system.unknowns
        self._panels = panels_by_state(equation, self._system) if not equation.is_line else {0: first_panels(equation)}
        self._fars = {state: FarField.around(unknowns[state].box, one.edges) for state, one in self._panels.items()}
        self._points = [np.empty((unknown.width, 0)) for unknown in unknowns]
        for state, _, _, x in () if asking.points is None else self._system.located(asking.points):
            self._points[state] = x

    def take_sticky_walls_as_corners(self) -> bool:
        """Whether there are any. u need not be rough at one, so a linear equation is first tried without."""
        is_changed = False
        for state, panels in self._panels.items():
            if 0 not in panels.corners and has_sticky_wall(self._system, state, panels.edges):
                self._panels[state] = replace(panels, poles=(0.0, *panels.poles), corners=(0.0, *panels.corners))
                is_changed = True
        return is_changed

    def _grid_space(self, state: int, grid: Grid) -> Space:
        return Space.of(following(grid, curves_of(self.equation)[self._system.unknowns[state].index]))

    def _first_space(self, state: int, fewest: int) -> Space:
        unknown = self._system.unknowns[state]
        if state in self._panels:
            panels = lines.reaching(self._fars[state], self._panels[state], self._points[state][0])
            panels = panels.with_spaced_edges(self._known.get(unknown.index, np.empty(0)), panels.widths.min() / 1e6)
            panels = lines.with_nodes(panels, 2 * fewest)
            if self.equation.is_line and self.equation.nonlinear is None:
                panels = lines.with_head_start(self.equation, panels, self.tolerance)
            return Space.of(panels)
        if not unknown.box.dimension:
            return Space.of(None)
        marks = self.equation.places[unknown.index]
        breaks = axis_breaks(self._system, state, marks[0], grid_switches(self._asking.integrands, unknown))
        return self._grid_space(state, start.first_state_grid(unknown.box, marks, breaks, self.tolerance, fewest))

    def first(self) -> SystemOperator:
        fewest = 2 * (self.equation.modes + SPARE) // int(self._system.first_parts[-1])
        fewest = max(fewest, self.fewest)
        spaces = [self._first_space(state, fewest) for state in range(len(self._system.unknowns))]
        try:
            return SystemOperator(self.equation, spaces, self._work, system=self._system)
        except TooLargeError:
            raise SolveError("even the first nodes make too large a matrix: too many states are coupled.") from None

    def _audits(self, elements: Elements, discrete: Discrete) -> Audits:
        return {state: self.audit(elements, discrete, state) for state in elements.lines}

    def assess(self, discrete: Discrete) -> BoundedAssessment:
        """The audits cost as much as the rest, so only a solution that would be accepted gets them."""
        assert isinstance(discrete.operator, SystemOperator)
        elements = Elements(discrete.operator, self._fars)
        assessor = self.assessor(discrete, elements, self.tolerance, self._asking)
        assessment = assessor.assess({})
        if not elements.lines or not assessment.error <= max(self.tolerance, 2 * assessment.floor):
            return assessment
        audits = self._audits(elements, assessment.discrete)
        if not assessor.is_surprised_by(audits):
            return replace(assessment, audits=audits)
        assessment = assessor.assess(audits)
        for state, places in assessment.unseen.items():
            if len(places):
                name = f"'{self._system.unknowns[state].state.name}'" if self._system.domain.named else "The solution"
                sentence = f"{name} has a feature near x = {places[0]:.6g} that the nodes did not resolve."
                return replace(assessment, findings=[*assessment.findings, Finding(Code.UNSEEN_MASS, sentence)])
        return assessment

    def limit_advice(self) -> str:
        return "" if self.equation.is_system else ". If the formulas hide rough places, list them under 'breakpoints'"

    def _growing(self, assessment: BoundedAssessment, state: int, sizes: Floats) -> Floats:
        """(k, nodes): the sizes whose growth a line's panels must follow. sizes: u's own."""
        return sizes[None]

    def _finer_panels(self, assessment: BoundedAssessment, indicators: Indicators, state: int) -> Panels:
        """Split the panels that carry the error, reach further where a cut end does, and put edges round any
        new bump.
        """
        elements, far = assessment.elements, self._fars[state]
        panels, span, ends = elements.lines[state], elements.span(state), slice(2 * state, 2 * state + 2)
        own = Indicators(
            indicators.by_element[span], indicators.modes[span], indicators.by_end[ends], indicators.reach[ends]
        )
        marked = lines.marked(far, panels, own, indicators.by_element, self.tolerance)

        # Each panel is split as the series of its worst mode suggests, in the label in which that is roughest.
        values, each = elements.on_panels(state, assessment.discrete.values).real, np.arange(panels.count)
        worst = values[:, each, :, own.modes]  # (panels, labels, ORDER)
        series = (panels.transforms[:, None] @ worst[..., None])[..., 0]
        roughest = np.abs(series[:, :, -2:]).sum(axis=2).argmax(axis=1)
        finer = panels.refined(marked, series[each, roughest])

        sizes = np.abs(elements.operator.by_label(state, assessment.discrete.values[:, 0])).max(axis=0)
        growth = Growth(far, panels, self._growing(assessment, state, sizes))
        more = lines.more_doublings(far, panels, sizes, own, self.tolerance, assessment.is_steep or growth.is_steep)
        if self.equation.modes > _FEW_MODES and growth.has_light_tails and not traits(self.equation).symmetric:
            finer = extended_evenly(far, finer, more)
        else:
            finer = growth.followed(far.extended(finer, [more[side] * growth.may_extend(side) for side in (0, 1)]))
        bumps = assessment.unseen.get(state, np.empty(0))
        return lines.around_bumps(self.equation, finer, bumps[marked[panel_of(panels.edges, bumps)]])

    def _finer_grid(self, assessment: BoundedAssessment, indicators: Indicators, state: int) -> Grid:
        grid, needs = assessment.elements.grids[state], assessment.grid_needs[state]
        box = self._system.unknowns[state].box
        allowed = _GRID_SHARE * self.tolerance / len(assessment.grid_needs)
        own = float(indicators.by_element[assessment.elements.span(state)][0])
        is_coarse = own > min(allowed, indicators.by_element.max() / 2)
        if not is_coarse and needs.cut.lost + needs.unseen.error < allowed:
            return grid
        ratio = placement.strong_ratio(box.dimension)
        finer = placement.next_grid(box, grid, needs._replace(is_truncation=not is_coarse), self.tolerance, ratio)
        if is_coarse and (traits(self.equation).rough or grid.least_ratios.any()):
            finer = placement.evenly_finer(finer, grid, ratio)
        return start.around(box, finer, self._points[state], np.zeros(self._points[state].shape))

    def next_step(self, assessment: BoundedAssessment) -> Step | str:
        """Finer nodes for each state that needs them. An infinite growth means that none are to be had."""
        elements, goals = assessment.elements, assessment.goals
        old, spaces = elements.operator.spaces, list(elements.operator.spaces)
        indicators = goals.required.join(goals.optional) if assessment.error <= self.tolerance else goals.required
        for state, panels in elements.lines.items():
            own = indicators.by_element[elements.span(state)]
            is_worst = own.max() == indicators.by_element.max() > indicators.by_end.max()
            if is_worst and not panels.divisible[own.argmax()]:
                return (
                    f"near x = {panels.edges[own.argmax()]:.6g} the solution is rougher than floating point can resolve"
                )
            finer = self._finer_panels(assessment, indicators, state)
            if finer.count * ORDER > lines.MOST_NODES:
                return Step(spaces, np.inf)
            if not np.array_equal(finer.edges, panels.edges):
                spaces[state] = Space.of(finer)
        for state, grid in elements.grids.items():
            wider = self._finer_grid(assessment, indicators, state)
            if wider.rough_size > _MOST_GRID_NODES:
                return Step(spaces, np.inf)
            if wider is not grid:
                spaces[state] = self._grid_space(state, wider)
        if all(new is before for new, before in zip(spaces, old, strict=True)):
            return Step(spaces, np.inf)
        new_entries, entries = (1 + entries_of(self._system, [space.size for space in some]) for some in (spaces, old))
        return Step(spaces, (new_entries / entries) ** _COST_EXPONENT)

    def _windows(self, best: BoundedAssessment) -> Floats:
        """(states, 2, d): what there is to see of each state, in the domain's coordinates."""
        operator, domain, windows = best.elements.operator, self._system.domain, []
        masses = operator.weights * np.abs(best.discrete.values[:, : self.equation.modes]).max(axis=1)
        core = self.equation.core(CENTRE)
        cores = [box for _, box in core.states] if isinstance(core, States) else [core]
        for state, (_, box) in enumerate(domain.states):
            decays, points = bool(best.by_state.by_state[state].rules), own_points(operator, state)
            window = window_of(box, cores[state], points, masses[operator.span(state)], decays)
            windows.append(domain.joined(state, window.T).T)
        return np.array(windows)

    def extras(self, best: BoundedAssessment) -> Extras:
        elements, discrete = best.elements, best.discrete
        # Rows that could not be integrated here would be no better, and no cheaper, in a table or a figure.
        is_rough = (best.polynomial_errors > ROUGH * self.tolerance) & (
            best.error <= self.tolerance or not best.unresolved
        )
        rough = [
            is_rough[elements.span(state)] if state in elements.lines else None for state in range(elements.ends // 2)
        ]
        residual = None
        if elements.lines and not elements.grids:
            audits = best.audits or self._audits(elements, discrete)
            gaps, sizes = np.sum([one.squares for one in audits.values()], axis=0)
            residual = float(np.sqrt(gaps / (sizes + TINY)))
        windows = self._windows(best)
        window = np.array([windows[:, 0].min(axis=0), windows[:, 1].max(axis=0)])
        return Extras(elements.operator.function(discrete.values, discrete.factors, rough), residual, window=window)

    def node_errors(self, best: BoundedAssessment) -> NodeErrors:
        """With what the polynomials may be off by between the nodes."""
        errors, scale, core = best.node_errors
        own = best.elements.operator.polynomial_errors(best.discrete.values[:, :1])[:, 0]
        between = np.minimum(own, ROUGH * self.tolerance * best.elements.largest_nearby(scale))
        return NodeErrors(best.elements.largest_nearby(errors) + between, scale, core)

    def _corner_findings(self) -> list[Finding]:
        places = [f"{place:.6g}" for panels in self._panels.values() for place in panels.corners]
        near = BESIDE_A_POLE * max((far.radius for far in self._fars.values()), default=0)
        sentence = (
            f"The kernel has a corner at x = {', '.join(places)}. Nearer to one than {near:.1g}, the error of u may "
            "grow as the inverse square of the distance. The ± of a quantity holds in any case."
        )
        return [Finding(Code.CORNER, sentence)] if places else []

    def completed(self, solution: Solution, best: BoundedAssessment) -> Solution:
        solution = judge(solution, self._corner_findings())
        if not self.equation.is_system:
            return solution
        mode = FirstMode.of(best.discrete, best.moments)
        rescaling = 0.0 if self.equation.forcing is not None else best.by_state.rescaling or best.error
        states = state_records(
            mode.operator, best.by_state.by_state, mode.u, mode.scale * best.node_errors.errors, rescaling
        )
        solution = replace(solution, states=states, arrays=solution.arrays | {"state_windows": self._windows(best)})
        if not self._system.domain.named:
            return solution
        errors = solution.errors and replace(solution.errors, mean=None, variance=None)
        return replace(solution, mean=None, variance=None, covariance=None, errors=errors)
