"""The first mode at the scale at which it is reported, and what is asked of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats, Scalar
from fe2kind_cli.formula.graph import Expr
from fe2kind_cli.operators.base import Operator
from fe2kind_cli.operators.discrete import Discrete, as_real_as_it_is
from fe2kind_cli.operators.functions import Function
from fe2kind_cli.questions.quantities import Quantities
from fe2kind_cli.solvers.nystrom import conventions
from fe2kind_cli.solvers.nystrom.moments import Moments


class Left(NamedTuple):
    """The left eigenfunction at any scale, and its absolute error, each from points (d, n) of the domain."""

    values: Callable[[Floats], Floats]
    errors: Callable[[Floats], Floats]


class Asking(NamedTuple):
    """What a scheme must find from its solutions, beside the usual estimates."""

    points: Floats | None = None  # (d, n): the nodes must reach these
    quantities: Quantities | None = None
    left: Left | None = None

    @property
    def integrands(self) -> list[Expr]:
        return [] if self.quantities is None else self.quantities.integrands


@dataclass(eq=False)
class FirstMode:
    operator: Operator
    u: Floats  # (n,)
    factor: Scalar  # λ, or 1/μ
    moments: Moments
    scale: float = 1.0  # what the eigensolver's vector, and so its errors, were multiplied by
    eigenvalues: Floats | None = None  # of all the modes

    @classmethod
    def of(cls, discrete: Discrete, moments: Moments) -> "FirstMode":
        operator, factor = discrete.operator, as_real_as_it_is(discrete.factors[:1])[0]
        if discrete.eigenvalues is None:
            return cls(operator, discrete.first, factor, moments)
        mixing = conventions.scaling(operator.equation, discrete, discrete.function, moments)[0][:, 0]
        u = as_real_as_it_is(discrete.values @ mixing)
        return cls(operator, u, factor, moments, float(np.linalg.norm(mixing)), discrete.eigenvalues)

    @cached_property
    def _function(self) -> Function:
        return self.operator.function(self.u[:, None], np.array([self.factor]))

    def at(self, points: Floats) -> Floats:
        """u at points (d, n) of the domain."""
        return self._function.values(self.operator.equation, points)[:, 0]
