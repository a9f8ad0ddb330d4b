"""An integrand of a quantity, as a function of x and of u, for the solvers that have points and no nodes."""

from functools import cached_property

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.formula.calculus import degree
from fe2kind_cli.formula.complexes import parts
from fe2kind_cli.formula.graph import ON_Y, ZERO, Expr, substitute
from fe2kind_cli.questions.fields import U


class Integrand:
    def __init__(self, expression: Expr, dimension: int) -> None:
        self.expression, self._kernel = expression, Kernel(expression, dimension)

    @cached_property
    def is_linear(self) -> bool:
        """Whether it is g(x)·u(x), so that points drawn from u can average it."""
        if max(degree(part, ON_Y) for part in parts(self.expression)) != 1:
            return False
        return substitute(self.expression, dict.fromkeys(U, ZERO)) is ZERO

    def weight(self, x: Floats) -> Floats:
        """The g of a linear integrand."""
        return self.at(x, np.ones(x.shape[1]))

    def at(self, x: Floats, u: Floats) -> Floats:
        """At points (d, n), with the solution's values there."""
        return np.asarray(self._kernel.program.stacked(x, np.array([u.real, u.imag]))[0])
