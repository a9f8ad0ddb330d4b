"""The Karhunen–Loève expansions of the paper's section 5.2."""

import math
from typing import ClassVar

import numpy as np

from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.problems.base import Exact, Modes, Problem
from fe2kind_cli.problems.formula import FormulaProblem
from fe2kind_cli.settings import Number, Positive


class _KarhunenLoeve(Problem):
    covariance: ClassVar[str]

    length_scale: Positive = 1.0
    domain: tuple[Number, Number] = (-1.0, 1.0)
    modes: Modes = 1
    """How many eigenpairs to find."""

    def _formula(self) -> FormulaProblem:
        settings = {"kernel": self.covariance, "parameters": {"length_scale": self.length_scale}, "normalize": "l2"}
        return FormulaProblem.model_validate(settings | {"domain": self.domain, "modes": self.modes})

    def equation(self) -> Equation:
        return self._formula().equation()

    def describe(self) -> dict[str, str]:
        return self._formula().describe()


class ExponentialCovariance(_KarhunenLoeve):
    """Eigenfunctions of the exponential covariance exp(-|x - y|/length_scale)."""

    covariance: ClassVar[str] = "exp(-abs(x - y)/length_scale)"

    def exact_solution(self) -> Exact:
        """cos(ωx) about the centre, where ω is the smallest positive root of ℓω tan(ω·half width) = 1."""
        centre, half, scale = sum(self.domain) / 2, (self.domain[1] - self.domain[0]) / 2, self.length_scale
        low, high = 0.0, math.pi / 2 / half
        for _ in range(100):
            omega = (low + high) / 2
            low, high = (omega, high) if scale * omega * math.tan(omega * half) < 1 else (low, omega)
        return Exact(lambda x: np.cos(omega * (x[0] - centre)), eigenvalue=2 * scale / (1 + (scale * omega) ** 2))


class SquaredExponentialCovariance(_KarhunenLoeve):
    """Eigenfunctions of the squared exponential covariance exp(-((x - y)/length_scale)²)."""

    covariance: ClassVar[str] = "exp(-((x - y)/length_scale)^2)"
