"""Solve an equation on any operator, and say how the answer moves when the equation is disturbed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Mask
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.traits import place_text, traits
from fe2kind_cli.errors import InputError, SolveError
from fe2kind_cli.operators.base import Operator
from fe2kind_cli.operators.functions import Function
from fe2kind_cli.operators.linear import DIRECT_NODES, Resolvent, envelope, growth_of
from fe2kind_cli.operators.spectrum import NOISE, SPARE, eigenpairs

_REAL = 1e-9  # in radians
_NEGATIVE = 0.05  # of its top: a positive kernel's first eigenfunction that dips this far is another one
_PRESENT = 1e-3  # of its top
_LOST = 1e-12  # of the largest eigenvalue: a smaller one has fewer than four digits
_LARGEST_VALUE = 1e290  # leaves room for the sums that are taken of a solution
_WIDE_RANGE = 1e-8  # a solution that falls below this share of its top is solved again, in units of its own size


class OutOfRangeError(SolveError):
    """The matrix or the solution has left the range of floating point. Refinement ends at the nodes before."""

    def __init__(self) -> None:
        super().__init__("the solution overflows. Narrow the domain, or divide u by a function that grows as it does.")


@dataclass(frozen=True, eq=False)
class Discrete:
    """The solution at an operator's nodes."""

    operator: Operator
    values: Floats  # (n, modes); an eigenproblem brings spare ones
    factors: Floats  # the number before the integral: λ, or each 1/μ, with 0 for an eigenvalue lost in rounding
    eigenvalues: Floats | None = None
    left: Floats | None = None  # of an eigenproblem; see Spectrum
    resolvent: Resolvent | None = None  # of a forced equation
    least_error: float = 0.0  # relative: what the driver knows that no estimate can go below
    is_confirmed: bool = True  # False if the driver needs finer nodes for something that the values do not show

    @property
    def function(self) -> Function:
        return self.operator.function(self.values, self.factors)

    @property
    def first(self) -> Floats:
        """The first mode, which is real if it can be, whatever the spare ones are."""
        return as_real_as_it_is(self.values[:, 0])

    def defies_perron(self, where: Mask | None = None) -> bool:
        """Whether a positive kernel got a first eigenvalue that is not positive, which only too few nodes can do.

        At the nodes that are given, its one eigenfunction must keep to one sign too.
        """
        equation = self.operator.equation
        if self.eigenvalues is None or not traits(equation).positive_kernel:
            return False
        if where is not None and equation.modes == 1:
            u = self.first[where]
            if (u / u[np.abs(u).argmax()]).real.min() < -_NEGATIVE:
                return True
        return not abs(np.angle(self.eigenvalues[0])) < _REAL

    def leftovers(self, modes: int) -> Floats:
        """(n, modes): what the linear algebra left of φ + factor·Ku - u, at the nodes."""
        values = self.values[:, :modes]
        operator = self.operator
        return operator.equation.right_hand_side(operator.nodes, self.factors[:modes], operator.apply(values)) - values

    def leftover_on(self, operator: Operator, factor: complex) -> Floats:
        """(n,): what the first mode leaves of a nearby equation, which has this operator and this factor."""
        u = self.first
        return np.asarray(operator.equation.right_hand_side(operator.nodes, factor, operator.apply(u)) - u)


def as_real_as_it_is(values: Floats) -> Floats:
    return values if np.iscomplexobj(values) and values.imag.any() else values.real


def _held_row(discrete: Discrete, u: Floats, core: Mask | None = None) -> Floats:
    """A row c with c·u = 1, which holds an eigenfunction at its scale: over the core, if that is where it lives.

    One that grows without bound is tiny in the core, and lives where it overlaps the left eigenfunction.
    """
    row = discrete.operator.weights * u.conj()
    if core is not None:
        overlap = np.abs(u if discrete.left is None else u * discrete.left)
        if np.abs(u[core]).max() > _PRESENT * np.abs(u).max() or overlap[core].sum() > overlap.sum() / 2:
            row = row * core
    return np.asarray(row / (row @ u))


def bordered(
    discrete: Discrete, mode: int, core: Mask | None = None, direct: bool = False, scaled: bool = True
) -> tuple[Resolvent, Floats, Floats]:
    """M = I - K/μ + u·cᵀ, with u and c. If Mp = ρ, a residual ρ changes μ by the share c·p, and u by p - u(c·p).

    scaled: work in units of u's own size, which suits a residual that is small where u is, and no other.
    """
    operator = discrete.operator
    u, factor = as_real_as_it_is(discrete.values[:, mode]), as_real_as_it_is(discrete.factors[[mode]])[0]
    u = u.astype(np.result_type(u, factor, operator.matrix.dtype))
    factor = factor + 0j if np.iscomplexobj(u) else factor
    row, is_direct = _held_row(discrete, u, core), operator.dense and (direct or operator.size <= DIRECT_NODES)
    scale = envelope(operator.magnitudes, u, factor) if is_direct and scaled else None
    return Resolvent(operator, factor, scale, (u, row), direct), u, row


def _forced(equation: Equation, operator: Operator, direct: bool) -> Discrete:
    forcing, lam = equation.forcing_at(operator.nodes), equation.lam
    if not np.isfinite(forcing).all():
        place = place_text(operator.nodes[:, np.flatnonzero(~np.isfinite(forcing))[0]])
        raise InputError(f"the forcing is NaN or infinite at x = {place}. Narrow the domain, or use where(...).")
    resolvent = Resolvent(operator, lam, growth_of(operator) if operator.dense else None, direct=direct)
    values = resolvent.solve(forcing)
    if resolvent.direct:
        sizes = envelope(operator.magnitudes, values, lam)
        if sizes.min() < _WIDE_RANGE:
            resolvent = Resolvent(operator, lam, sizes, direct=direct)
            values = resolvent.solve(forcing)
        residual = equation.right_hand_side(operator.nodes, lam, operator.apply(values)) - values
        values = values + resolvent.solve(residual)
    return Discrete(operator, values[:, None], np.array([lam]), resolvent=resolvent)


def _refuse_empty_end(operator: Operator, first: complex) -> None:
    """A kernel's eigenvalues crowd towards 0. If none has the wanted sign, the first of them is only rounding."""
    probe = operator.apply(np.random.default_rng(0).standard_normal(operator.size))
    size = np.abs(operator.apply(probe)).max() / (np.abs(probe).max() + TINY)  # about the largest eigenvalue's
    if abs(first) < _LOST * size:
        sign = "negative" if operator.equation.spectrum == "smallest-real" else "positive"
        raise SolveError(f"the kernel has no eigenvalue with a {sign} real part that stands out from rounding.")


def _unforced(equation: Equation, operator: Operator, direct: bool) -> Discrete:
    facts = traits(equation)
    # The first eigenvalue of a positive kernel is simple, and only each further well brings one that is close to it.
    is_alone = equation.modes == 1 and facts.positive_kernel and (equation.is_system or not facts.symmetric)
    count = max(1, len(equation.wells)) if is_alone else equation.modes + SPARE
    eigenvalues, vectors, left = eigenpairs(operator, count, facts.symmetric, facts.positive_kernel, direct)
    if not np.abs(eigenvalues).max() > 0:
        raise SolveError(
            "every eigenvalue came out as zero: the kernel is zero wherever it was evaluated, or it only ever moves "
            "one way. Check the domain."
        )
    if equation.spectrum != "largest":
        _refuse_empty_end(operator, eigenvalues[0])
    eigenvalues = np.where(np.abs(eigenvalues) > NOISE * np.abs(eigenvalues).max(), eigenvalues, 0)
    factors = np.divide(1, eigenvalues, out=np.zeros_like(eigenvalues), where=eigenvalues != 0)
    return Discrete(operator, vectors, factors, eigenvalues, left)


Driver = Callable[[Operator, Discrete | None], Discrete]  # solves on an operator, given the solution on the one before


def solve_on(operator: Operator, before: Discrete | None = None) -> Discrete:
    """The driver of linear equations: a linear solve if there is a forcing, and else the leading eigenpairs."""
    if before is not None and before.eigenvalues is not None:
        operator.expected = float(abs(before.eigenvalues[0]))
    solve = _unforced if operator.equation.forcing is None else _forced
    try:
        found = solve(operator.equation, operator, operator.wants_lu)
    except np.linalg.LinAlgError:  # LAPACK refuses a matrix that is not finite
        raise OutOfRangeError from None
    if not np.abs(found.values).max() < _LARGEST_VALUE:
        raise OutOfRangeError
    return found


def singular(equation: Equation) -> SolveError:
    return SolveError(
        f"the equation is singular: 1/λ = {1 / equation.lam:.10g} is an eigenvalue of the kernel, or too near one to "
        "tell, so there is no unique solution. Change 'lambda', or remove 'forcing' to get the eigenfunctions."
    )
