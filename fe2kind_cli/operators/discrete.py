"""Solve an equation on any operator, and say how the answer moves when the equation is disturbed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fe2kind_cli.arrays import Floats, Mask
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.traits import place_text, traits
from fe2kind_cli.errors import InputError, SolveError
from fe2kind_cli.operators.base import Operator
from fe2kind_cli.operators.functions import Function
from fe2kind_cli.operators.linear import DIRECT_NODES, Resolvent, envelope
from fe2kind_cli.operators.spectrum import NOISE, SPARE, eigenpairs

_REAL = 1e-9  # in radians
_NEGATIVE = 0.05  # of its top: a positive kernel's first eigenfunction that dips this far is another one
_PRESENT = 1e-3  # of its top
_WIDE_RANGE = 1e-8  # a solution that falls below this share of its top is solved again, in units of its own size


@dataclass(frozen=True, eq=False)
class Discrete:
    """The solution at an operator's nodes."""

    operator: Operator
    values: Floats  # (n, modes); an eigenproblem brings spare ones
    factors: Floats  # the number before the integral: λ, or each 1/μ, with 0 for an eigenvalue lost in rounding
    eigenvalues: Floats | None = None
    left: Floats | None = None  # of an eigenproblem; see Spectrum
    resolvent: Resolvent | None = None  # of a forced equation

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


def as_real_as_it_is(values: Floats) -> Floats:
    return values if np.iscomplexobj(values) and values.imag.any() else values.real


def _held_row(discrete: Discrete, u: Floats, core: Mask | None = None) -> Floats:
    """A row c with c·u = 1, which holds an eigenfunction at its scale; over the core, if it is not tiny there."""
    row = discrete.operator.weights * u.conj()
    if core is not None and np.abs(u[core]).max() > _PRESENT * np.abs(u).max():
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
    resolvent = Resolvent(operator, lam, direct=direct)
    values = resolvent.solve(forcing)
    if resolvent.direct:
        sizes = envelope(operator.magnitudes, values, lam)
        if sizes.min() < _WIDE_RANGE:
            resolvent = Resolvent(operator, lam, sizes, direct=direct)
            values = resolvent.solve(forcing)
        residual = equation.right_hand_side(operator.nodes, lam, operator.apply(values)) - values
        values = values + resolvent.solve(residual)
    return Discrete(operator, values[:, None], np.array([lam]), resolvent=resolvent)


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
    eigenvalues = np.where(np.abs(eigenvalues) > NOISE * np.abs(eigenvalues).max(), eigenvalues, 0)
    factors = np.divide(1, eigenvalues, out=np.zeros_like(eigenvalues), where=eigenvalues != 0)
    return Discrete(operator, vectors, factors, eigenvalues, left)


Driver = Callable[[Operator, Discrete | None], Discrete]  # solves on an operator, given the solution on the one before


def solve_on(operator: Operator, before: Discrete | None = None) -> Discrete:
    """The driver of linear equations: a linear solve if there is a forcing, and else the leading eigenpairs."""
    if operator.equation.forcing is not None:
        return _forced(operator.equation, operator, operator.wants_lu)
    if before is not None and before.eigenvalues is not None:
        operator.expected = float(abs(before.eigenvalues[0]))
    return _unforced(operator.equation, operator, operator.wants_lu)


def singular(equation: Equation) -> SolveError:
    return SolveError(
        f"the equation is singular: 1/λ = {1 / equation.lam:.10g} is an eigenvalue of the kernel, or too near one to "
        "tell, so there is no unique solution. Change 'lambda', or remove 'forcing' to get the eigenfunctions."
    )
