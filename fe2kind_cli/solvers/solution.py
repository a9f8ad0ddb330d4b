"""The one kind of result that every solver returns. notebook.py extends it with what needs the layers above."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fe2kind_cli.arrays import Floats, Mask, Scalar
from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.equation.domains.points import Rule
from fe2kind_cli.equation.domains.states import States
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.kernel import as_points
from fe2kind_cli.equation.probing.places import region_around
from fe2kind_cli.errors import InputError
from fe2kind_cli.operators.functions import FORMS, Function
from fe2kind_cli.operators.singular import SingularSeries
from fe2kind_cli.sampling.walks import WalkSum

_TRUSTED_WIDTHS = 2  # around the landmarks, for a result that does not say how far out it can be trusted
Form = Function | WalkSum | SingularSeries
ALL_FORMS: dict[str, type[Form]] = {**FORMS, "walks": WalkSum, "singular-series": SingularSeries}


@dataclass
class Estimates:
    """∫u, the moments of u/∫u and the eigenvalues, or their errors. None where one does not apply."""

    mass: float | None = None
    mean: list[float] | None = None
    variance: list[float] | None = None
    eigenvalues: list[float] | None = None
    singular_values: list[float] | None = field(default=None, kw_only=True)

    def as_record(self) -> dict[str, Any]:
        """Only a result that has singular values has their key."""
        found = {one.name: getattr(self, one.name) for one in fields(Estimates)}
        return {name: value for name, value in found.items() if name != "singular_values" or value}


def state_record(found: dict[str, tuple[Estimates, Estimates]], kind: str) -> dict[str, dict[str, Any]]:
    """The record's `states`, from each one's estimates and their errors, which go under the key `kind`."""
    record: dict[str, dict[str, Any]] = {}
    masses = [values.mass for values, _ in found.values()]
    total = None if None in masses else sum(mass or 0 for mass in masses)
    all_errors = sum(errors.mass or 0 for _, errors in found.values())
    for name, (values, errors) in found.items():
        share = error = None
        if total and values.mass is not None and errors.mass is not None:
            share = values.mass / total
            error = (abs(1 - share) * errors.mass + abs(share) * (all_errors - errors.mass)) / abs(total)
        record[name] = {"share": share, "mass": values.mass, "mean": values.mean, "variance": values.variance}
        record[name][kind] = {"share": error, "mass": errors.mass, "mean": errors.mean, "variance": errors.variance}
    return record


@dataclass(kw_only=True, repr=False)
class Solution(Estimates):
    """A solution u that can be called at any point, with its estimates and how far to trust them."""

    equation: Equation
    function: Form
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
    states: dict[str, dict[str, Any]] | None = None
    """Of a system: each state's or label's `share`, `mass`, `mean` and `variance`, with their `errors` or `stderr`."""
    character: dict[str, Any] | None = None
    """Of a nonlinear solution: whether it is `stable`, `trivial` or one of a `family`, and its `growth_rate`."""
    critical: list[float] | None = None
    """The values of the parameter of `follow` at folds and branch points, in the order met."""
    critical_errors: list[float] | None = None
    critical_kinds: list[str] | None = None
    uncertainty: dict[str, dict[str, float | None]] | None = None
    """Over the draws of `uncertain`: each quantity's `mean`, `sd`, `median`, and `low` and `high` 2.5% quantiles."""
    converged: bool = True
    warnings: list[str] = field(default_factory=list)
    codes: dict[str, str] = field(default_factory=dict)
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
        return len(self.eigenvalues or self.singular_values or [None])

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

    def domain_of(self, state: str | None) -> Domain:
        """That of a named state, or else the equation's."""
        domain = self.equation.domain
        if not isinstance(domain, States):
            if state is not None:
                hint = " A whole number is one of a point's coordinates." if self.equation.is_system else ""
                raise InputError(f"this equation has no named states.{hint}")
            return domain
        if state is None and len(domain.states) > 1:
            raise InputError(f"this is a system, so name a state (--state NAME): {', '.join(domain.names[:20])}.")
        return domain.states[domain.index(state) if state else 0].box

    def __call__(self, x: ArrayLike | None = None, mode: int = 1, state: str | None = None) -> Floats:
        """u at points of shape (...) in one dimension, or (..., d). Modes count from 1. A discrete state takes no x."""
        if not 1 <= mode <= self.modes:
            raise InputError(f"there is no mode {mode}: this solution has {self.modes}, counted from 1.")
        values, shape = self.values(self.points_of(x, state))[:, mode - 1], np.shape([] if x is None else x)
        return values.reshape(shape if self.domain_of(state).dimension == 1 else shape[:-1])

    def points_of(self, x: ArrayLike | None, state: str | None) -> Floats:
        """A caller's points of a state, checked, as points (d, n) of the domain."""
        own = self.domain_of(state)
        dimension, shape = own.dimension, np.shape([] if x is None else x)
        if (x is None) != (dimension == 0) or (dimension > 1 and shape[-1:] != (dimension,)):
            raise InputError(
                f"each point needs {dimension} coordinates." if dimension else "a discrete state has no x."
            )
        points = np.empty((0, 1)) if x is None else as_points(x, dimension)
        if own.whole.any() and (own.rounded(points) != points).any():
            raise InputError(f"a point is not in {own}: an axis of 'integers' has those whole numbers only.")
        return self.placed(points, state)

    def placed(self, points: Floats, state: str | None) -> Floats:
        """Points (d, n) of a named state, as points of the domain."""
        domain = self.equation.domain
        return domain.joined(domain.index(state) if state else 0, points) if isinstance(domain, States) else points

    def values(self, points: Floats) -> Floats:
        """Every mode at points of shape (d, n): (n, modes)."""
        return self.function.values(self.equation, points)

    def masses(self, other: "Solution | None" = None) -> Rule:
        """Points and the parts of ∫u that they stand for, against which a smooth function or `other` integrates."""
        assert isinstance(self.function, Function)
        return self.function.masses(self.equation, self.factor, other and other.function)

    def _trusted_box(self, state: int) -> Floats | None:
        """(2, d), in a state's continuous coordinates, with NaN for no limit. None if it has no limit at all."""
        stated, equation = self.details.get("trusted"), self.equation
        if isinstance(stated, dict):
            stated = stated.get(equation.system.domain.names[state])
        elif "trusted" not in self.details and self.error is not None and self.mass is None and not self.is_complex:
            # Releases up to 0.3 recorded it on a line only. Elsewhere they held the error near the landmarks.
            box = equation.system.unknowns[state].box
            if not equation.is_line and not box.bounded:
                core = region_around(box, equation.places[state], _TRUSTED_WIDTHS)
                stated = np.where(np.isfinite([box.low, box.high]), np.nan, [core.low, core.high])
        return None if stated is None else np.array(stated, float).reshape(2, -1)

    def is_resolved_at(self, points: Floats) -> Mask:
        """Which points (d, n) lie where the stated error holds. Far out it may not, if u does not decay."""
        found = np.ones(points.shape[1], bool)
        for state, chosen, _, x in self.equation.system.located(points) if self.error is not None else ():
            if (box := self._trusted_box(state)) is not None:
                found[chosen] = ~((x < box[0, :, None]) | (x > box[1, :, None])).any(axis=0)
        return found

    @property
    def is_pointwise(self) -> bool:
        """Whether each new value of u takes new walks, so that nothing should ask for many."""
        return isinstance(self.function, WalkSum)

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
