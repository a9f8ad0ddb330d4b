"""The one kind of result that every solver returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fe2kind_cli.arrays import Floats, Scalar
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.kernel import as_points
from fe2kind_cli.errors import InputError
from fe2kind_cli.operators.functions import FORMS, Function
from fe2kind_cli.sampling.walks import WalkSum

ALL_FORMS: dict[str, type[Function | WalkSum]] = {**FORMS, "walks": WalkSum}


@dataclass
class Estimates:
    """∫u, the moments of u/∫u and the eigenvalues, or their errors. None where one does not apply."""

    mass: float | None = None
    mean: list[float] | None = None
    variance: list[float] | None = None
    eigenvalues: list[float] | None = None


@dataclass(kw_only=True)
class Solution(Estimates):
    """A solution u that can be called at any point, with its estimates and how far to trust them."""

    equation: Equation
    function: Function | WalkSum
    window: Floats
    """(2, d): the corners of a finite box that holds what there is to see."""
    covariance: list[list[float]] | None = None
    eigenvalues_imag: list[float] | None = None
    """The imaginary parts, if there are any; `eigenvalues` then holds the real ones."""
    explained: list[float] | None = None
    """Each eigenvalue's share of ∫k(x, x) dx, for a covariance kernel."""
    error: float | None = None
    errors: Estimates | None = None
    """A quadrature's absolute error of each estimate."""
    residual: float | None = None
    stderr: Estimates | None = None
    report: dict[str, dict[str, Any]] | None = None
    """Each quantity's `value` and absolute `error`, and `imag` if it is complex."""
    sensitivity: dict[str, dict[str, float | None]] | None = None
    """Each quantity's derivative by each parameter."""
    elasticity: dict[str, dict[str, float | None]] | None = None
    """The same, times the parameter and over the quantity."""
    found: dict[str, float] | None = None
    """The value of the parameter that `find` sought. All else here is the solution at that value."""
    found_error: dict[str, float] | None = None
    converged: bool = True
    warnings: list[str] = field(default_factory=list)
    codes: dict[str, str] = field(default_factory=dict, repr=False)
    """The code of each warning that has one."""
    details: dict[str, Any] = field(default_factory=dict)
    """What the solver did, as JSON values."""
    arrays: dict[str, Floats] = field(default_factory=dict)
    """Diagnostics. `trace_step` and the other `trace_*` arrays draw the convergence."""

    @property
    def warning_codes(self) -> list[str]:
        """A stable word for each warning: `other` for one from a plug-in, or from a release that had no codes."""
        return [self.codes.get(warning, "other") for warning in self.warnings]

    @property
    def modes(self) -> int:
        return len(self.eigenvalues or [None])

    @property
    def all_eigenvalues(self) -> Floats:
        """With their imaginary parts; empty for a forced equation."""
        real = np.array(self.eigenvalues or [])
        return real if self.eigenvalues_imag is None else real + 1j * np.array(self.eigenvalues_imag)

    @property
    def is_complex(self) -> bool:
        return self.equation.is_complex or self.eigenvalues_imag is not None

    @property
    def factor(self) -> Scalar:
        """The number before the integral: λ, or 1/μ for the first mode."""
        if not self.eigenvalues:
            return self.equation.lam
        first = self.all_eigenvalues[0].item()
        return 1 / (first if first.imag else first.real)

    def left(self, x: ArrayLike) -> Floats:
        """The first left eigenfunction v, with ∫v u = 1. It is solved for on first use."""
        return self.left_solution(x)

    @cached_property
    def left_solution(self) -> "Solution":
        from fe2kind_cli.solvers.nystrom.left import left_solution

        return left_solution(self)

    def __call__(self, x: ArrayLike, mode: int = 1) -> Floats:
        """u at points of shape (...) in one dimension, or (..., d). Modes count from 1."""
        dimension, shape = self.equation.dimension, np.shape(x)
        if not 1 <= mode <= self.modes:
            raise InputError(f"there is no mode {mode}: this solution has {self.modes}, counted from 1.")
        if dimension > 1 and shape[-1:] != (dimension,):
            raise InputError(f"each point needs {dimension} coordinates.")
        return self.values(as_points(x, dimension))[:, mode - 1].reshape(shape if dimension == 1 else shape[:-1])

    def values(self, points: Floats) -> Floats:
        """Every mode at points of shape (d, n): (n, modes)."""
        return self.function.values(self.equation, points)

    @property
    def is_pointwise(self) -> bool:
        """Whether each new value of u takes new walks, so that nothing should ask for many."""
        return isinstance(self.function, WalkSum)

    def with_errors(self, x: ArrayLike) -> tuple[Floats, Floats | None]:
        """u at points, as a call gives it, and for a Monte Carlo solution its standard errors."""
        from fe2kind_cli.solvers.clouds import value_errors

        shape = np.shape(x) if self.equation.dimension == 1 else np.shape(x)[:-1]
        if isinstance(self.function, WalkSum):
            values, errors = self.function.with_errors(self.equation, as_points(x, self.equation.dimension))
            return values.reshape(shape), errors.reshape(shape)
        if self.stderr is None or "batch" not in self.arrays:
            return self(x), None
        return self(x), value_errors(self, as_points(x, self.equation.dimension)).reshape(shape)

    def doubt(self, warning: str) -> None:
        """Mark the solution as not converged, and say why. This is for plug-ins: built-in solvers report findings."""
        self.converged = False
        self.warnings.append(warning)

    def set_moments(self, points: Floats, masses: Floats) -> None:
        """Fill in the mass and the moments from a quadrature of u. Moments need a mass that is not zero."""
        self.mass = float(masses.sum())
        if abs(self.mass) > 1e-8 * np.abs(masses).sum():
            mean = points @ masses / self.mass
            centred = points - mean[:, None]
            covariance = (centred * masses) @ centred.T / self.mass
            self.mean, self.variance, self.covariance = mean.tolist(), np.diag(covariance).tolist(), covariance.tolist()
