"""From an assessed discrete solution to a Solution."""

from typing import Any

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.equation.domains.base import Box, Domain
from fe2kind_cli.equation.domains.shapes import Sites
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.covariances import has_finite_trace
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.operators.discrete import as_real_as_it_is
from fe2kind_cli.solvers.nystrom import conventions
from fe2kind_cli.solvers.nystrom.moments import measure
from fe2kind_cli.solvers.nystrom.questions.evaluator import findings_on
from fe2kind_cli.solvers.nystrom.refinement import LARGEST_ERROR, Extras, Refined
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code, Finding, judge

_MASS_PAST_THE_WINDOW = 1e-5  # a share, at each end
_TAIL_SHOWN = 2.5  # but a heavy tail is shown only this many times as far as the central 80% is wide
_REAL = 1e-7  # of the largest eigenvalue: a larger imaginary part is never put down to error
_LOST = 1e-12  # of the largest eigenvalue: the eigenfunction of a smaller one has fewer than four digits
_NEGATIVE = 1e-4  # of the largest value: a solution that dips further below 0 is negative, and not merely inexact


def window_of(domain: Domain, core: Domain, nodes: Floats, masses: Floats, decays: bool) -> Floats:
    """(2, d): the domain, with each infinite end cut where the masses fade, or else at the core."""
    if domain.bounded or not decays:
        return np.array([core.low, core.high])
    levels = [_MASS_PAST_THE_WINDOW, 0.1, 0.9, 1 - _MASS_PAST_THE_WINDOW]
    low, lower, upper, high = np.quantile(nodes, levels, axis=1, weights=masses + TINY, method="inverted_cdf")
    reach = _TAIL_SHOWN * (upper - lower)
    reach = np.where(reach > 0, reach, np.ptp(nodes, axis=1))  # an unresolved solution may sit on one node
    window = np.array([np.maximum(low, lower - reach), np.minimum(high, upper + reach)])
    window = np.where(window[0] < window[1], window, [lower - reach, upper + reach])
    ends = np.array([domain.low, domain.high])
    return np.where(np.isfinite(ends), ends, window)


def _imaginary_parts(equation: Equation, eigenvalues: Floats, error: float) -> list[float] | None:
    """None if all are within the error, as those of a Hermitian kernel are. A positive kernel's first has none."""
    parts = np.where(np.abs(eigenvalues.imag) > min(error + _LOST, _REAL) * abs(eigenvalues[0]), eigenvalues.imag, 0)
    if traits(equation).positive_kernel:
        parts[0] = 0
    return parts.tolist() if parts.any() else None


def _explained(equation: Equation, nodes: Floats, weights: Floats, eigenvalues: Floats) -> list[float] | None:
    """Each mode's share of the variance ∫k(x, x)dx; None unless the kernel is a covariance."""
    if not traits(equation).symmetric or eigenvalues.min() < -_LOST * eigenvalues[0] or equation.spectrum != "largest":
        return None
    if not has_finite_trace(equation):
        return None
    if isinstance(equation.domain, Sites):  # the nodes may be a grid's, or only some of them
        nodes, weights = equation.domain.points, equation.domain.weights
    trace = weights @ equation.kernel(nodes, nodes)
    if not eigenvalues.sum() * (1 - 1e-6) <= trace < np.inf:  # then it is no covariance
        return None
    return [float(share) for share in np.clip(eigenvalues / trace, 0, 1)]


def _spectrum_findings(eigenvalues: Floats, error: float) -> list[Finding]:
    sizes, findings = np.abs(eigenvalues), []
    lost = np.flatnonzero(sizes < _LOST * sizes[0])
    if len(lost):
        sentence = (
            f"From mode {lost[0] + 1} on the eigenvalues are at the level of rounding, "
            "so their eigenfunctions are not determined."
        )
        findings.append(Finding(Code.MODES_LOST, sentence))
    gaps = np.abs(np.diff(eigenvalues)) / sizes[:-1]
    are_apart = gaps > 1e-13 + error * sizes[0] / sizes[:-1]  # else they may be one eigenvalue, repeated
    if (are_apart & (gaps < 1e-6) & (sizes[:-1] > 1e-6 * sizes[0])).any():
        sentence = "Some eigenvalues differ by less than 1e-6, so rounding may mix their eigenfunctions."
        findings.append(Finding(Code.MODES_MIXED, sentence))
    return findings


def _sign_findings(equation: Equation, nodes: Floats, u: Floats, decays: bool) -> list[Finding]:
    """u: (n,), at nodes (d, n) in the window. One that grows is measured against the forcing, which it must exceed."""
    if traits(equation).negative:
        return []
    scale = np.abs(u if decays else equation.forcing_at(nodes)).max(initial=0)
    if not u.min(initial=0) < -_NEGATIVE * (scale or np.abs(u).max(initial=0)):
        return []
    sentence = (
        "The equation has no positive solution: the kernel and the forcing are positive, but λ times the largest "
        "eigenvalue exceeds 1. The solution given is negative in places; lower 'lambda' if u is a density."
    )
    return [Finding(Code.NO_POSITIVE_SOLUTION, sentence)]


def report(equation: Equation, refined: Refined[Any], extras: Extras, tolerance: float) -> Solution:
    """The Solution of the best round.

    1. Eigenfunctions get their signs, bases and scales.
    2. The moments are measured on the scaled values.
    3. Whatever was found on the way is judged, which gives the status and the warnings.
    """
    best, findings, function = refined.best, list(refined.findings), extras.function
    discrete, moments = best.discrete, best.moments
    nodes, weights, values = discrete.operator.nodes, discrete.operator.weights, discrete.values
    sizes = np.abs(values[:, : equation.modes]).max(axis=1)
    window = extras.window
    if window is None:
        core = equation.core(conventions.CENTRE)
        window = window_of(equation.domain, core, nodes, weights * sizes, decays=bool(moments.rules))
    eigenvalues = imaginary_parts = explained = None
    if discrete.eigenvalues is None:
        is_seen = Box(*window).contains(nodes)
        findings += _sign_findings(equation, nodes[:, is_seen], values[is_seen, 0], decays=bool(moments.rules))
    else:
        mixing, scale_findings = conventions.scaling(equation, discrete, function, moments)
        function, values = function.combined(mixing), values @ mixing
        eigenvalues = discrete.eigenvalues[: equation.modes]
        imaginary_parts = _imaginary_parts(equation, eigenvalues, best.error)
        if imaginary_parts is None and not equation.is_complex:
            function, values = function.real_part(), values.real
        explained = _explained(equation, nodes, weights, eigenvalues.real)
        findings += scale_findings + _spectrum_findings(eigenvalues, 0.0 if equation.is_line else best.error)
    first, converged = as_real_as_it_is(values[:, 0]), best.error <= tolerance
    if np.iscomplexobj(first):  # it is no density; `report` can still ask for its integrals
        moments = moments._replace(rules=[], diverges=True)
    measured = measure(moments, nodes, first, tolerance, converged)
    measured.errors.eigenvalues = best.eigenvalue_errors and np.fmin(best.eigenvalue_errors, 1e300).tolist()
    if eigenvalues is not None and equation.normalize == "mass" and np.isclose(measured.values.mass or 0, 1):
        measured.errors.mass = 0.0  # by definition
    if best.evaluator is not None and converged:
        best.evaluator.refuse_what_has_no_value()
        findings += findings_on(best.answers, tolerance)
    counts, errors = np.transpose(refined.history)
    solution = Solution(
        equation=equation,
        function=function,
        window=window,
        mass=measured.values.mass,
        mean=measured.values.mean,
        variance=measured.values.variance,
        covariance=measured.covariance,
        eigenvalues=None if eigenvalues is None else eigenvalues.real.tolist(),
        eigenvalues_imag=imaginary_parts,
        report={name: answer.as_record() for name, answer in best.answers.items()} or None,
        explained=explained,
        error=min(LARGEST_ERROR, best.error),
        errors=measured.errors,
        residual=extras.residual,
        details={"nodes": len(weights)} | (extras.details or {}),
        arrays={"trace_nodes": counts.astype(int), "trace_error": errors},
    )
    return judge(solution, findings + measured.findings)
