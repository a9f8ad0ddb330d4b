"""Warnings about the usual mistakes with Markov kernels, whichever solver is used."""

from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.equation.equation import Equation, per_equation
from fe2kind_cli.equation.gaussian import GaussianKernel
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.probing.traits import probes, traits
from fe2kind_cli.errors import InputError
from fe2kind_cli.quadrature.masses import integral_over_x
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code, Finding

_NOTICEABLE = 1e-3
_FAR_ABOVE_ONE = 1e3  # no density gives such a sum on both rules and at every y
_SCREENING_NODES, _SCREENING_REACH = (401, 557), 3.5  # the reach gives 16 half-widths, or 1e-14 of one from a wall


class _Markov(NamedTuple):
    in_x: bool  # over all of space
    swapped: bool
    source: float  # ∫φ over all of space; 0 without a forcing


def _sources(equation: Equation) -> Floats:
    """(d, 5): the y at which the kernel is tried."""
    return probes(equation)[1][:, [1, 2, 4, 5, 7]]


def _is_plainly_no_density(kernel: Kernel, equation: Equation, domain: Domain) -> bool:
    """Most kernels are none, which two trapezoid rules show sooner than adaptive integration does.

    Their nodes crowd at a wall, and spread out to infinity. Rules that differ, or see nothing, show nothing.
    """
    if not equation.is_line or not equation.domain.bounded:
        return False
    (low,), (high,) = equation.domain.low, equation.domain.high
    integrals = []
    for count in _SCREENING_NODES:
        t = np.linspace(-_SCREENING_REACH, _SCREENING_REACH, count)
        stretched, slopes = np.sinh(t), np.cosh(t) * (t[1] - t[0])
        if domain.bounded:
            places, slopes = np.tanh(stretched), slopes / np.cosh(stretched) ** 2
        else:
            places = stretched
        x = (low + high) / 2 + (high - low) / 2 * places
        integrals.append((high - low) / 2 * slopes @ kernel.matrix(x[None], _sources(equation)))
    if np.min(integrals) > _FAR_ABOVE_ONE:
        return True
    is_settled = (np.abs(integrals[0] - integrals[1]) < 1e-7) & (integrals[0] > _NOTICEABLE)
    is_complete = (
        domain.bounded or np.abs(kernel.matrix(x[None, [0, -1]], _sources(equation))).max() * (high - low) < 1e-9
    )
    return bool(is_complete and (is_settled & (np.abs(integrals[0] - 1) > _NOTICEABLE)).any())


def _integrals(function: Kernel, equation: Equation, domain: Domain) -> Floats:
    """∫function(x, y) dx at a few y; NaN where it cannot be had cheaply."""
    y = _sources(equation)
    if (closed_form := GaussianKernel.recognise(function, domain, y)) is not None:
        return closed_form.mass(y)
    try:
        if equation.dimension == 1:
            return integral_over_x(function, y[0], equation, domain)
    except InputError:
        pass  # the formula need not be defined outside the domain
    return np.full(1, np.nan)


@per_equation
def _markov(equation: Equation) -> _Markov:
    if equation.domain.kind != "box" or equation.spectrum != "largest" or equation.nonlinear is not None:
        return _Markov(False, False, np.nan)
    if traits(equation).negative or equation.kernel.opaque or equation.modes > 1 or equation.normalize == "l2":
        return _Markov(False, False, np.nan)
    if equation.forcing is not None and not equation.forcing.source.depends:  # a constant has no finite integral
        return _Markov(False, False, np.inf)
    space = Domain.whole_space(equation.dimension)
    source = 0.0 if equation.forcing is None else float(_integrals(equation.forcing, equation, space)[0])
    if equation.forcing is not None and not np.isclose(source, [1, 1 - equation.lam]).any():
        return _Markov(False, False, source)  # a run length or a value function, whose kernel is a density in y

    def is_density(kernel: Kernel, domain: Domain) -> bool:
        if _is_plainly_no_density(kernel, equation, domain):
            return False
        return bool(np.abs(_integrals(kernel, equation, domain) - 1).max() < 1e-6)

    domains = [space, equation.domain] if equation.domain.has_walls else [space]
    in_x = [is_density(equation.kernel, domain) for domain in domains]
    return _Markov(in_x[0], not any(in_x) and any(is_density(equation.kernel.transposed, d) for d in domains), source)


def is_markov(equation: Equation) -> bool:
    """Whether the kernel is a density in x over all of space, so that any loss is judged here."""
    return _markov(equation).in_x


def before_solving(equation: Equation) -> list[Finding]:
    findings = []
    if _markov(equation).swapped:
        sentence = (
            "The kernel integrates to 1 over y but not over x, so x and y may be swapped. For an invariant density, "
            "k(x, y) is the density of the next state x given the current state y, as in normal_pdf(x, 0.8*y, 1)."
        )
        findings.append(Finding(Code.SWAPPED, sentence))
    if equation.forcing is None and equation.lam != 1:
        sentence = "Without a forcing this is an eigenproblem, and 'lambda' does not multiply the kernel."
        findings.append(Finding(Code.LAMBDA_UNUSED, sentence))
    return findings


def _is_a_horizon(equation: Equation) -> bool:
    """Whether the domain's end is only where the question ends, so that what passes it is no loss.

    So it is in a renewal equation: with λ = 1 there is no density on the whole line to be cut, and a kernel that moves
    one way only gives the same u however long the domain is.
    """
    if equation.forcing is None:
        return False
    x, y = probes(equation)
    is_reached = equation.kernel(x, y) != 0
    is_one_way = equation.is_line and (not is_reached[x[0] < y[0]].any() or not is_reached[x[0] > y[0]].any())
    return abs(equation.lam) >= 1 or is_one_way


def after_solving(solution: Solution) -> list[Finding]:
    equation = solution.equation
    markov = _markov(equation)
    if not (markov.in_x and equation.domain.has_walls and solution.mass) or _is_a_horizon(equation):
        return []
    if solution.eigenvalues:
        kept, errors = solution.eigenvalues[0], solution.stderr and solution.stderr.eigenvalues
        noise = errors[0] if errors else 0.0
    else:
        kept = solution.mass * (1 - equation.lam) / markov.source
        noise = kept * ((solution.stderr and solution.stderr.mass) or 0.0) / solution.mass
    if 1 - kept < _NOTICEABLE + 4 * noise:
        return []
    sentence = (
        f"The kernel is a Markov kernel, but the domain cuts off {1 - kept:.2%} of its mass. Widen the domain "
        "(its ends may be -inf and inf), unless leaving it is meant to kill the chain."
    )
    return [Finding(Code.CUT_OFF, sentence)]
