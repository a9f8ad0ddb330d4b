"""Carry a system's solution over to a slightly changed one. Each state's nodes follow its own walls and breaks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Scalar
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.system import System
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.graph import Expr
from fe2kind_cli.operators.coupled import Space, SystemOperator
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.questions.fields import grid_switches
from fe2kind_cli.questions.quantities import Quantities
from fe2kind_cli.solvers.nystrom.grid.moving import stretched
from fe2kind_cli.solvers.nystrom.line.moving import followed, search_in
from fe2kind_cli.solvers.nystrom.moments import Moments
from fe2kind_cli.solvers.nystrom.reading import Left, Subject, renormalised
from fe2kind_cli.solvers.nystrom.system import start
from fe2kind_cli.solvers.nystrom.system.cells import Cells
from fe2kind_cli.solvers.nystrom.system.grids import jumps_across_axes
from fe2kind_cli.solvers.nystrom.system.reading import SystemReader
from fe2kind_cli.solvers.nystrom.system.residuals import defects_of
from fe2kind_cli.work import Work


@dataclass
class MovableSystem:
    equation: Equation
    discrete: Discrete
    cells: Cells
    moments: Moments
    choices: SystemReader | None
    integrands: list[Expr]

    def _breaks_of(self, system: System) -> dict[int, Floats]:
        searches = {state: search_in(system.unknowns[state].box, one.edges) for state, one in self.cells.lines.items()}
        return start.line_breaks(system, searches)

    @cached_property
    def _breaks(self) -> dict[int, Floats]:
        return self._breaks_of(self.cells.operator.system)

    def _spaces(self, system: System, integrands: list[Expr]) -> list[Space]:
        spaces = list(self.cells.operator.spaces)
        for state, found in self._breaks_of(system).items():
            if not np.array_equal(found, self._breaks[state]):
                spaces[state] = Space.of(followed(self.cells.lines[state], self._breaks[state], found))
        for state, grid in self.cells.grids.items():
            unknown = system.unknowns[state]
            breaks = start.grid_breaks(system, state, self.equation.places[state], grid_switches(integrands, unknown))
            nodes, weights = stretched(grid, unknown.box, breaks)
            if not np.array_equal(nodes, grid.nodes):
                spaces[state] = Space(nodes, weights)
        return spaces

    def moved(self, equations: list[Equation], quantities: list[Quantities]) -> list["MovedSystem"]:
        before, found = self.cells.operator, []
        for equation, asked in zip(equations, quantities, strict=True):
            system = equation.system
            if jumps_across_axes(system) != jumps_across_axes(before.system):
                raise InputError("it moves a jump that does not lie along an axis, which a grid cannot follow.")
            spaces = self._spaces(system, asked.integrands if self.integrands else [])
            operator = SystemOperator(system, spaces, Work(), few_modes=True, before=before)
            found.append(MovedSystem(self, equation, operator, operator.apply(self.discrete.first)))
        return found

    def roughness(self, change: Floats) -> float:
        """In the mean over the change's own mass, since it may fill a state in which u is 0."""
        masses = self.cells.operator.weights * np.abs(change)
        return float(defects_of(self.cells, change) @ masses / (masses.sum() + TINY))


@dataclass
class MovedSystem:
    base: MovableSystem
    equation: Equation
    operator: SystemOperator
    product: Floats  # Ku

    @property
    def nodes(self) -> Floats:
        return self.operator.nodes

    def reader(self, u: Floats, factor: Scalar, quantities: Quantities, left: Left | None) -> SystemReader:
        base, operator = self.base, self.operator
        function, rule = operator.function(u[:, None], np.array([factor])), (operator.nodes, operator.weights)
        solution = renormalised(base.equation, base.discrete, base.moments, function, rule, u, factor)
        reader = SystemReader(Subject(self.equation, quantities, solution, left, base.equation), operator)
        if base.choices is not None:
            reader.multipliers = base.choices.multipliers
        return reader
