"""A nonlinear equation as quadrature sees it: formulas at each point, which are joined by integrals.

Each state has a *residual*, its equation's left side less its right side. That is a formula in x, in the states' values
at x, and in the values of some integrals. Each integral is ∫kernel(x, y)·density(y) dy. The *density* holds the
unknowns, and is interpolated between the nodes. The *kernel* seldom does, so that its rows are integrated only once.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.formula import unknowns
from fe2kind_cli.formula.graph import ONE, ZERO, Expr
from fe2kind_cli.formula.switches import Kind, find_switches, singular_switches
from fe2kind_cli.formula.unknowns import at_x, unknowns_in

_CHOICES = ("abs", "min", "max", "positive", "nonnegative", "sign", "floor", "piecewise")
EVERYWHERE = -1  # the target of an integral that is one number, whatever x is


@dataclass(frozen=True, eq=False)
class Integral:
    target: int  # the state in whose domain x lies, or EVERYWHERE
    source: int  # the state in whose domain y lies
    kernel: Kernel
    density: Expr
    frozen: Kernel  # the kernel, with the first guess in place of any unknown

    @cached_property
    def is_fixed(self) -> bool:
        return not unknowns_in(self.kernel.source)


@dataclass(frozen=True, eq=False)
class Nonlinear:
    """The lists of formulas have one for each state."""

    residuals: list[Expr]
    inertias: list[Expr]  # the left side's slope by the state's own value; 0 for a side condition
    integrals: list[Integral]  # each may use those before it
    starts: list[Expr | None]
    groups: list[list[int]]  # for each state, those that have its domain, and so its nodes

    @property
    def has_start(self) -> bool:
        return any(start is not None for start in self.starts)

    @property
    def formulas(self) -> list[Expr]:
        return [*self.residuals, *(part for one in self.integrals for part in (one.kernel.source, one.density))]

    @property
    def conditions(self) -> list[int]:
        """The discrete states whose equation is a side condition."""
        return [state for state, inertia in enumerate(self.inertias) if inertia is ZERO]

    def pinned(self, values: dict[int, float]) -> "Nonlinear":
        """With some discrete states held at these values, in place of their equations."""
        residuals = [at_x(s) - values[s] if s in values else one for s, one in enumerate(self.residuals)]
        return replace(
            self, residuals=residuals, inertias=[ONE if s in values else one for s, one in enumerate(self.inertias)]
        )

    def needs_relative_accuracy(self, index: int) -> bool:
        """Whether an integral stands under a root, a logarithm or a fraction bar, where its small values count too."""
        switches = [switch for residual in self.residuals for switch in singular_switches(residual)]
        return unknowns.integral(index) in switches

    def is_explicit(self, state: int) -> bool:
        """Whether its equation gives the state's value at x from the integrals and the numbers alone."""
        residual, own = self.residuals[state], {at_x(other) for other in self.groups[state]}
        kernels = [one.kernel.source for one in self.integrals if one.target == state]
        right = [residual.args[1]] if residual.op == "sub" and residual.args[0] is at_x(state) else [residual]
        return all(own.isdisjoint(unknowns_in(formula)) for formula in right + kernels)

    @cached_property
    def has_kinks(self) -> bool:
        """Whether a formula may kink or jump at a place that depends on the solution."""
        return any(moving_switches(formula) for formula in self.formulas)


def moving_switches(formula: Expr, least: Kind = Kind.BREAK) -> list[Expr]:
    """Those of its choices, such as `max` and `abs`, whose place depends on the unknowns."""
    return [node for node, kind in find_switches(formula, _CHOICES).items() if kind >= least and unknowns_in(node)]
