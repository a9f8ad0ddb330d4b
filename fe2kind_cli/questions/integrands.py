"""An integrand of a quantity, as a function of x and of the values of u and its left eigenfunction there."""

from functools import cached_property

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.formula.calculus import degree, derivatives
from fe2kind_cli.formula.complexes import parts
from fe2kind_cli.formula.graph import ON_Y, ZERO, Expr, substitute
from fe2kind_cli.questions.fields import FIELDS, LEFT, U
from fe2kind_cli.questions.scope import uses


class Integrand:
    def __init__(self, expression: Expr, dimension: int) -> None:
        self.expression, self._dimension = expression, dimension
        self.uses_left = uses(expression, LEFT)

    @cached_property
    def is_linear(self) -> bool:
        """Whether it is g(x)·u(x), so that points drawn from u can average it."""
        if self.uses_left or max(degree(part, ON_Y) for part in parts(self.expression)) != 1:
            return False
        return substitute(self.expression, dict.fromkeys(U, ZERO)) is ZERO

    def weight(self, x: Floats) -> Floats:
        """The g of a linear integrand."""
        return self.at(x, np.ones(x.shape[1]))

    def slopes(self, field: tuple[Expr, Expr]) -> list[Expr]:
        """By the real part of u or of the left eigenfunction, and by the imaginary part if it has one."""
        return derivatives(self.expression, field if uses(self.expression, field[1:]) else field[:1])

    @cached_property
    def _kernels(self) -> dict[Expr, Kernel]:
        return {}

    def at(self, x: Floats, u: Floats, left: Floats | None = None, part: Expr | None = None) -> Floats:
        """The integrand, or a `part` such as one of its slopes, at points (d, n)."""
        expression = self.expression if part is None else part
        if expression not in self._kernels:
            self._kernels[expression] = Kernel(expression, self._dimension)
        left = np.zeros(len(u)) if left is None else left
        fields = np.array([u.real, u.imag, left.real, left.imag])
        assert len(fields) == len(FIELDS)
        return np.asarray(self._kernels[expression].program.stacked(x, fields)[0])
