"""A linear equation on a line with some parameters left open, so that its formulas are read once for all values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domains.base import Box
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.definitions import Definition
from fe2kind_cli.formula.functions import Tensor
from fe2kind_cli.formula.graph import ONE, ZERO, Expr, constant, ordered, rebuild, variable
from fe2kind_cli.problems.base import Problem
from fe2kind_cli.problems.domains import sides_of
from fe2kind_cli.problems.formula import FormulaProblem
from fe2kind_cli.problems.parameters import split_element
from fe2kind_cli.problems.scopes import ParameterScope
from fe2kind_cli.problems.whole.linear import as_linear
from fe2kind_cli.problems.whole.reading import Reading


@dataclass(frozen=True)
class Template:
    """The k-th open parameter stands in these formulas as variable("p", k)."""

    own: Equation  # at the problem's own values
    kernel: Expr
    forcing: Expr | None
    lam: Expr
    ends: tuple[Expr, Expr]
    scope: ParameterScope

    def names(self) -> dict[str, Tensor]:
        """What a quantity may use, as a problem gives it."""
        return {name: value for name, value in self.scope.names.items() if name not in ("x", "y")}

    def definitions(self) -> dict[str, Definition]:
        return self.scope.definitions

    def state_names(self) -> list[dict[str, Tensor]]:
        return []

    def at(self, values: Floats) -> Equation:
        """With a number for each open parameter."""
        done: dict[Expr, Expr] = {}
        for node in ordered([self.kernel, self.forcing or ZERO, self.lam, *self.ends]):
            is_open = node.op == "p"
            done[node] = constant(values[node.value]) if is_open else rebuild(node, [done[arg] for arg in node.args])
        low, high = (np.array([done[end].value]) for end in self.ends)
        return replace(
            self.own,
            kernel=Kernel(done[self.kernel], 1),
            forcing=None if self.forcing is None else Kernel(done[self.forcing], 1),
            lam=done[self.lam].value,
            domain=Box(low, high),
            as_typed=None,
        )


def _read(problem: FormulaProblem, equation: Equation, names: Sequence[str]) -> Template | None:
    parameters, lam = problem.sources_with({name: variable("p", index) for index, name in enumerate(names)})
    scope = ParameterScope(parameters, lam, (None,), (None,))
    low, high = map(scope.scalar, sides_of(problem.domain, problem.dimension)[0])
    if problem.kernel is not None:
        forcing = None if problem.forcing is None else scope.scalar(problem.forcing)
        return Template(equation, scope.scalar(problem.kernel), forcing, scope.scalar("lambda"), (low, high), scope)
    parts = as_linear(Reading({("equation",): str(problem.equation_)}, ["u"], [equation.domain], parameters, lam))
    if parts is None:
        return None
    return Template(equation, parts.kernels.get((0, 0), ZERO), parts.forcings.get((0,)), ONE, (low, high), scope)


def template_of(problem: Problem, equation: Equation, names: Sequence[str]) -> Template | None:
    """None if the equation is of another kind, or if a formula needs one of these parameters as a number."""
    if type(problem) is not FormulaProblem or not isinstance(problem.domain, list) or problem.breakpoints:
        return None
    if not equation.is_line or equation.is_complex or equation.nonlinear is not None:
        return None
    if any(split_element(name)[0] in problem.definitions() for name in names):
        return None
    if any(
        node.op == "call" for node in ordered([equation.kernel.source, (equation.forcing or equation.kernel).source])
    ):
        return None  # a callable, or a part that was mended for its own values
    try:
        return _read(problem, equation, names)
    except (InputError, IndexError):  # the second: a formula with an open parameter was evaluated
        return None
