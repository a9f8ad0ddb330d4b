"""Choose each state's nodes: the first ones, and from each assessment the next."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.equation.domains.states import label_indices
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.equation.system import System
from fe2kind_cli.errors import SolveError
from fe2kind_cli.operators.base import TooLargeError
from fe2kind_cli.operators.coupled import Space, SystemOperator, entries_of
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.operators.spectrum import SPARE
from fe2kind_cli.quadrature.grids import Grid
from fe2kind_cli.quadrature.panels import ORDER, Panels, panel_of
from fe2kind_cli.questions.fields import grid_switches
from fe2kind_cli.solvers.nystrom.conventions import CENTRE
from fe2kind_cli.solvers.nystrom.grid import placement
from fe2kind_cli.solvers.nystrom.grid.start import around
from fe2kind_cli.solvers.nystrom.line import scheme as line
from fe2kind_cli.solvers.nystrom.line.assessment import ROUGH
from fe2kind_cli.solvers.nystrom.line.bounds import Demand
from fe2kind_cli.solvers.nystrom.line.farfield import FarField
from fe2kind_cli.solvers.nystrom.reading import Asking, nodal
from fe2kind_cli.solvers.nystrom.refinement import Extras, Step
from fe2kind_cli.solvers.nystrom.report import window_of
from fe2kind_cli.solvers.nystrom.system import start
from fe2kind_cli.solvers.nystrom.system.assessment import SystemAssessment, SystemAssessor
from fe2kind_cli.solvers.nystrom.system.audit import StateAudit
from fe2kind_cli.solvers.nystrom.system.bounded import BoundedSystemReader
from fe2kind_cli.solvers.nystrom.system.cells import Cells
from fe2kind_cli.solvers.nystrom.system.moments import own_points, state_records
from fe2kind_cli.solvers.nystrom.system.moving import MovableSystem
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code, Finding
from fe2kind_cli.work import Work

_COST_EXPONENT = 1.2  # of the entries, in a round's work
_MOST_BUMPS = 8  # that the audit has found and that get an edge, in one round and state


class SystemScheme:
    """`system` is the equation's own, or a part of it. `known` has edges that some states are known to need."""

    def __init__(
        self,
        equation: Equation,
        system: System,
        tolerance: float,
        work: Work,
        asking: Asking,
        known: dict[int, Floats] | None = None,
    ) -> None:
        self.equation, self._system, self.tolerance = equation, system, tolerance
        self._work, self._asking = work, asking
        self.direct = system.dimension <= 1
        self._panels, self._known = start.first_panels(system, equation.places), known or {}
        self._fars = {
            state: FarField.around(system.unknowns[state].box, one.edges) for state, one in self._panels.items()
        }
        self._points = [np.empty((unknown.width, 0)) for unknown in system.unknowns]
        for state, _, own in () if asking.points is None else system.domain.split(asking.points):
            self._points[state] = system.unknowns[state].continuous(own)

    def _first_layout(self, state: int, fewest: int) -> Panels | Grid | None:
        unknown = self._system.unknowns[state]
        if state in self._panels:
            panels = line.reaching(self._fars[state], self._panels[state], self._points[state][0])
            panels = panels.with_spaced_edges(self._known.get(unknown.index, np.empty(0)), panels.widths.min() / 1e6)
            return line.with_nodes(panels, 2 * fewest)
        if not unknown.box.dimension:
            return None
        marks = self.equation.places[unknown.index]
        breaks = start.grid_breaks(self._system, state, marks, grid_switches(self._asking.integrands, unknown))
        return start.first_grid(unknown, marks, breaks, self.tolerance, fewest)

    def first(self) -> SystemOperator:
        equation = self.equation
        fewest = 2 * (equation.modes + SPARE) // int(self._system.first_parts[-1])
        spaces = [Space.of(self._first_layout(state, fewest)) for state in range(len(self._system.unknowns))]
        few_modes = equation.forcing is not None or (equation.modes == 1 and traits(equation).positive_kernel)
        try:
            return SystemOperator(self._system, spaces, self._work, few_modes)
        except TooLargeError:
            raise SolveError("even the first nodes make too large a matrix: too many states are coupled.") from None

    def _audits(self, cells: Cells, discrete: Discrete) -> dict[int, StateAudit]:
        return {state: StateAudit(cells, discrete, state, self.equation.modes) for state in cells.lines}

    def assess(self, discrete: Discrete) -> SystemAssessment:
        operator = discrete.operator
        assert isinstance(operator, SystemOperator)
        if discrete.eigenvalues is not None:
            operator.expected = float(abs(discrete.eigenvalues[0]))
        cells = Cells(operator, self._fars)
        assessor = SystemAssessor(self.equation, discrete, cells, self.tolerance, self._asking, self._points)
        assessment = assessor.assess({})
        if not cells.lines or not assessment.error <= max(self.tolerance, 2 * assessment.floor):
            return assessment
        audits = self._audits(cells, assessment.discrete)
        if not assessor.is_surprised_by(audits):
            return replace(assessment, audits=audits)
        assessment = assessor.assess(audits)
        findings = [
            Finding(
                Code.UNSEEN_MASS,
                f"{self._name(state)} has a feature near x = {places[0]:.6g} that the nodes did not resolve.",
            )
            for state, places in assessment.unseen.items()
            if len(places)
        ]
        return replace(assessment, findings=assessment.findings + findings[:1])

    def _name(self, state: int) -> str:
        return f"'{self._system.unknowns[state].state.name}'" if self._system.domain.named else "The solution"

    def limit_advice(self) -> str:
        return ""

    def _finer_panels(self, assessment: SystemAssessment, demand: Demand, state: int) -> Panels:
        cells, discrete, far = assessment.cells, assessment.discrete, self._fars[state]
        panels, span, ends = cells.lines[state], cells.span(state), slice(2 * state, 2 * state + 2)
        own = Demand(demand.by_panel[span], demand.modes[span], demand.cut[ends], demand.reach[ends])
        marked = line.marked_panels(far, panels, own, self.tolerance, demand.by_panel)
        values = cells.operator.by_label(state, discrete.values).real
        series = panels.transforms @ values.reshape(len(values), panels.count, ORDER, -1)
        series = series[:, np.arange(panels.count), :, own.modes]  # (panels, labels, ORDER)
        roughest = np.abs(series[:, :, -2:]).sum(axis=2).argmax(axis=1)
        finer = panels.refined(marked, series[np.arange(panels.count), roughest])
        sizes = np.abs(values[..., 0]).max(axis=0)
        finer = far.extended(finer, line.more_shells(far, panels, sizes, own, self.tolerance))
        bumps = assessment.unseen.get(state, np.empty(0))
        bumps = bumps[marked[panel_of(panels.edges, bumps)]]
        bumps = bumps[np.sort(np.unique(panel_of(panels.edges, bumps), return_index=True)[1])][:_MOST_BUMPS]
        return finer.with_spaced_edges(bumps, 1e-9 * np.abs(bumps).max(initial=0))

    def _finer_grid(self, assessment: SystemAssessment, demand: Demand, state: int) -> Grid:
        grid, needs, box = assessment.cells.grids[state], assessment.grid_needs[state], self._system.unknowns[state].box
        own = float(demand.by_panel[assessment.cells.span(state)][0])
        is_coarse = own > min(self.tolerance / (4 * len(assessment.grid_needs)), demand.by_panel.max() / 2)
        if not is_coarse and needs.rim.lost + needs.unseen.error < self.tolerance / (4 * len(assessment.grid_needs)):
            return grid
        ratio = placement.strong_ratio(box.dimension)
        finer = placement.next_grid(box, grid, needs._replace(is_truncation=not is_coarse), self.tolerance, ratio)
        if is_coarse and traits(self.equation).rough:
            finer = placement.evenly_finer(finer, grid, ratio)
        return around(box, finer, self._points[state], np.zeros(self._points[state].shape))

    def next_step(self, assessment: SystemAssessment) -> Step | str:
        cells, spaces = assessment.cells, list(assessment.cells.operator.spaces)
        demand = assessment.wanted if assessment.error <= self.tolerance else assessment.needed
        sizes = [space.size for space in spaces]
        for state, panels in cells.lines.items():
            own = demand.by_panel[cells.span(state)]
            if own.max() == demand.by_panel.max() > demand.cut.max() and not panels.divisible[own.argmax()]:
                return (
                    f"near x = {panels.edges[own.argmax()]:.6g} the solution is rougher than floating point can resolve"
                )
            if (finer := self._finer_panels(assessment, demand, state)).count > panels.count:
                spaces[state] = Space.of(finer)
        for state, grid in cells.grids.items():
            if (wider := self._finer_grid(assessment, demand, state)) is not grid:
                if wider.rough_size > line.MOST_NODES**2 / 1e3:
                    return Step(spaces, np.inf)
                spaces[state] = Space.of(wider)
        is_stuck = all(new is old for new, old in zip(spaces, cells.operator.spaces, strict=True))
        if is_stuck or any(space.panels and space.size > line.MOST_NODES for space in spaces):
            return Step(spaces, np.inf)
        growth = (1 + entries_of(self._system, [space.size for space in spaces])) / (
            1 + entries_of(self._system, sizes)
        )
        return Step(spaces, growth**_COST_EXPONENT)

    def _windows(self, best: SystemAssessment) -> Floats:
        """(states, 2, d): what there is to see of each state, in the domain's coordinates."""
        operator, domain, windows = best.cells.operator, self._system.domain, []
        masses = operator.weights * np.abs(best.discrete.values[:, : self.equation.modes]).max(axis=1)
        core = self.equation.core(CENTRE)
        assert isinstance(core, type(domain))
        for state, (_, box) in enumerate(domain.states):
            decays, points = bool(best.by_state.by_state[state].rules), own_points(operator, state)
            window = window_of(box, core.states[state].box, points, masses[operator.span(state)], decays)
            windows.append(domain.joined(state, window.T).T)
        return np.array(windows)

    def extras(self, best: SystemAssessment) -> Extras:
        cells, discrete = best.cells, best.discrete
        is_rough = (best.own_errors > ROUGH * self.tolerance) & (best.error <= self.tolerance or not best.unresolved)
        rough = [is_rough[cells.span(state)] if state in cells.lines else None for state in range(cells.ends // 2)]
        residual = None
        if not cells.grids and (audits := best.audits or self._audits(cells, discrete)):
            gaps, sizes = np.sum([one.squares for one in audits.values()], axis=0)
            residual = float(np.sqrt(gaps / (sizes + TINY)))
        windows = self._windows(best)
        function = cells.operator.function(discrete.values, discrete.factors, rough)
        return Extras(function, best.answers, residual, window=np.array([windows[:, 0].min(0), windows[:, 1].max(0)]))

    def completed(self, solution: Solution, best: SystemAssessment) -> Solution:
        scaled, whole = nodal(self.equation, best.discrete, best.moments), best.by_state.whole
        rescaling = 0.0 if self.equation.forcing is not None else whole.rescaling or best.error
        states = state_records(best.cells.operator, best.by_state, scaled.u, scaled.gain * best.node_errors, rescaling)
        solution = replace(solution, states=states, arrays=solution.arrays | {"state_windows": self._windows(best)})
        if not self._system.domain.named:
            return solution
        errors = solution.errors and replace(solution.errors, mean=None, variance=None)
        return replace(solution, mean=None, variance=None, covariance=None, errors=errors)

    def error_profile(self, best: SystemAssessment) -> Callable[[Floats], Floats]:
        cells, operator, top = best.cells, best.cells.operator, np.abs(best.discrete.first).max()
        errors = (
            cells.largest_nearby(best.node_errors)
            + ROUGH * self.tolerance * cells.largest_nearby(np.abs(best.discrete.first))
        ) / top

        def at(points: Floats) -> Floats:
            found = np.empty(points.shape[1])
            for state, chosen, own in self._system.domain.split(points):
                unknown, by_label = self._system.unknowns[state], operator.by_label(state, errors)
                labels = label_indices(unknown.state.box, own)
                if state in cells.lines:
                    found[chosen] = by_label[
                        labels, ORDER * panel_of(cells.lines[state].edges, unknown.continuous(own)[0])
                    ]
                else:
                    found[chosen] = by_label.max(axis=1)[labels]
            return found

        return at

    def movable(self, best: SystemAssessment) -> MovableSystem:
        assert best.reader is None or isinstance(best.reader, BoundedSystemReader)
        return MovableSystem(
            self.equation, best.discrete, best.cells, best.moments, best.reader, self._asking.integrands
        )
