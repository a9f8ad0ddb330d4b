"""The toy of the paper's section 5.1, with its kernel the right way round."""

import math
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.problems.base import Dimension, Exact, Problem
from fe2kind_cli.problems.formula import FormulaProblem
from fe2kind_cli.settings import NonNegative, Positive


class GaussianToy(Problem):
    """An autoregressive kernel whose solution is the standard normal density, in any dimension."""

    lambda_: Annotated[NonNegative, Field(le=1)] = Field(0.5, alias="lambda")
    """From 0 to 1; 1 means no forcing."""
    beta: Annotated[Positive, Field(ge=1e-12)] = 0.5
    """The kernel's correlation is exp(-beta)."""
    dimension: Dimension = 1

    def _formula(self) -> FormulaProblem:
        return FormulaProblem.model_validate(
            {
                "parameters": {"rho": math.exp(-self.beta), "sd": math.sqrt(-math.expm1(-2 * self.beta))},
                "kernel": "prod(normal_pdf(x, rho*y, sd))",
                "forcing": None if self.lambda_ == 1 else "(1 - lambda) * prod(normal_pdf(x, 0, 1))",
                "lambda": self.lambda_,
                "domain": ["-inf", "inf"],
                "dimension": self.dimension,
                "exact": "prod(normal_pdf(x, 0, 1))",
            }
        )

    def equation(self) -> Equation:
        return replace(self._formula().equation(), stated_mass=1.0)

    def exact_solution(self) -> Exact:
        exact = self._formula().exact_solution()
        assert exact is not None
        eigenvalue = 1.0 if self.lambda_ == 1 else None
        return Exact(
            exact.function, [0.0] * self.dimension, [1.0] * self.dimension, eigenvalue, normalised=True, mass=1.0
        )

    def describe(self) -> dict[str, str]:
        return self._formula().describe()
