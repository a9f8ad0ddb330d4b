"""From values on a rule's nodes to a Solution: signs, normalisation, moments and warnings."""

from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domain import Box
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.traits import traits
from fe2kind_cli.errors import SolveError
from fe2kind_cli.operators.functions import Function
from fe2kind_cli.solvers.nystrom.spectrum import orientation
from fe2kind_cli.solvers.solution import Solution

_NOT_POSITIVE = (
    "The equation has no positive solution: the kernel and the forcing are positive, but λ times the largest "
    "eigenvalue exceeds 1. The solution given is negative in places; lower 'lambda' if u is a density."
)


class Discrete(NamedTuple):
    nodes: Floats  # (d, n)
    weights: Floats  # (n,)
    values: Floats  # (n, modes); an eigenproblem may bring spare ones
    eigenvalues: Floats | None
    function: Function


def resonance(equation: Equation) -> SolveError:
    return SolveError(
        f"the equation is singular: 1/λ = {1 / equation.lam:.10g} is an eigenvalue of the kernel, or too near one to "
        "tell, so there is no unique solution. Change 'lambda', or remove 'forcing' to get the eigenfunctions."
    )


def _window(equation: Equation, nodes: Floats, masses: Floats, decays: bool) -> Floats:
    domain = equation.domain
    if domain.bounded or not decays:
        box = equation.region(8)
        return np.array([box.low, box.high])
    sides = []
    for axis in nodes:
        low, lower, upper, high = np.quantile(
            axis, [1e-5, 0.1, 0.9, 1 - 1e-5], weights=masses + 1e-300, method="inverted_cdf"
        )
        sides.append([max(low, lower - 2.5 * (upper - lower)), min(high, upper + 2.5 * (upper - lower))])
    ends = np.array([domain.low, domain.high])
    return np.where(np.isfinite(ends), ends, np.transpose(sides))


def report(equation: Equation, found: Discrete, finite_moments: int = 3) -> Solution:
    """`finite_moments` counts how many of the mass, the mean and the variance exist."""
    nodes, weights, values, eigenvalues, function = found
    window = _window(equation, nodes, weights * np.abs(values[:, : equation.modes]).max(axis=1), finite_moments > 0)
    warnings: list[str] = []
    if eigenvalues is not None:
        mixing = orientation(function, equation, eigenvalues)
        mixing = mixing / _norms(equation, found._replace(values=values @ mixing), finite_moments, warnings)
        function, values, eigenvalues = function.combined(mixing), values @ mixing, eigenvalues[: equation.modes]
    solution = Solution(equation=equation, function=function, window=window, warnings=warnings)
    if finite_moments:
        solution.set_moments(nodes, weights * values[:, 0])
    if finite_moments < 3:
        solution.variance = solution.covariance = None
        solution.mean = solution.mean if finite_moments == 2 else None
    if eigenvalues is not None:
        solution.eigenvalues = eigenvalues.tolist()
        solution.explained = _explained(equation, found, eigenvalues)
        lost = np.flatnonzero(np.abs(eigenvalues) < 1e-12 * abs(eigenvalues[0]))
        if len(lost):
            warnings.append(
                f"From mode {lost[0] + 1} on the eigenvalues are at the level of rounding, "
                "so their eigenfunctions are not determined."
            )
        gaps = -np.diff(np.abs(eigenvalues)) / np.abs(eigenvalues[:-1])
        if ((gaps > 1e-13) & (gaps < 1e-6) & (np.abs(eigenvalues[:-1]) > 1e-6 * abs(eigenvalues[0]))).any():
            warnings.append("Some eigenvalues differ by less than 1e-6, so rounding may mix their eigenfunctions.")
    elif traits(equation).negative is None:
        seen = values[Box(*window).contains(nodes)]
        warnings += [_NOT_POSITIVE] if seen.min(initial=0) < -1e-4 * np.abs(seen).max(initial=0) else []
    solution.details["nodes"] = len(weights)
    return solution


def _norms(equation: Equation, found: Discrete, finite_moments: int, warnings: list[str]) -> Floats:
    weights, values = found.weights, found.values
    if not finite_moments and not equation.domain.bounded:
        box = equation.region(8)
        if np.abs(values[~box.contains(found.nodes), 0]).max(initial=0) > 0.1 * np.abs(values[:, 0]).max() or (
            equation.normalize == "mass"
        ):
            warnings.append(
                "The eigenfunction has no finite mass, so it is scaled to a largest value of 1 near its centre."
            )
            return np.asarray(np.abs(values[box.contains(found.nodes)]).max(axis=0))
    l2 = np.sqrt(weights @ values**2)
    if equation.normalize == "l2":
        return np.asarray(l2)
    masses = weights @ values
    usable = np.abs(masses) > 1e-6 * (weights @ np.abs(values))
    if not usable.all():
        warnings.append("An eigenfunction whose integral is zero cannot have unit mass, and has unit L2 norm instead.")
    return np.where(usable, masses, l2)


def _explained(equation: Equation, found: Discrete, eigenvalues: Floats) -> list[float] | None:
    if not traits(equation).symmetric or eigenvalues.min() < -1e-12 * eigenvalues[0]:
        return None
    trace = found.weights @ equation.kernel(found.nodes, found.nodes)
    if not eigenvalues.sum() * (1 - 1e-6) <= trace < np.inf:
        return None
    return [float(share) for share in np.clip(eigenvalues / trace, 0, 1)]


def record_error(solution: Solution, history: list[tuple[int, float]], tolerance: float, obstacle: str) -> None:
    """Store the error estimate and how it fell, and doubt the solution if it misses the tolerance."""
    solution.error = float(min(history[-1][1], 1e3))
    solution.arrays |= {
        "trace_nodes": np.array([n for n, _ in history]),
        "trace_error": np.minimum([e for _, e in history], 1e3),
    }
    if solution.error > 0.01 and _NOT_POSITIVE in solution.warnings:  # the negative values may be the error
        solution.warnings.remove(_NOT_POSITIVE)
    if solution.error > tolerance:
        solution.doubt(
            f"The estimated error is {solution.error:.1e}, above the tolerance of {tolerance:.1e}: {obstacle}"
        )
