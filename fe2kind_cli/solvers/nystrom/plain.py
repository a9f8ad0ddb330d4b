"""The classical Nyström method on a given rule."""

import warnings

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.points import Rule
from fe2kind_cli.equation.traits import traits
from fe2kind_cli.errors import InputError
from fe2kind_cli.operators.functions import KernelSum
from fe2kind_cli.quadrature.boxes import row_integrals
from fe2kind_cli.solvers.nystrom.report import Discrete, resonance
from fe2kind_cli.solvers.nystrom.spectrum import eigenpairs, real_eigenvalues, reciprocals


def kernel_matrix(equation: Equation, rule: Rule, subtract: bool = False) -> Floats:
    """k(x_i, x_j) w_j. With `subtract`, the diagonal makes each row exact for a constant u, taming a kink there."""
    nodes, weights = rule
    matrix = equation.kernel.matrix(nodes, nodes)
    matrix *= weights
    if subtract:
        np.fill_diagonal(matrix, 0)
        np.fill_diagonal(matrix, row_integrals(equation.kernel, nodes, equation.domain) - matrix.sum(axis=1))
    if not np.isfinite(matrix.sum()):
        advice = (
            "Leave out 'nodes', so that singularities are integrated."
            if equation.dimension == 1
            else ("In several dimensions it may only be singular at x = y, on a bounded domain.")
        )
        raise InputError(f"the kernel is infinite or NaN at a pair of nodes. {advice}")
    return matrix


def _solve_linear(equation: Equation, matrix: Floats, forcing: Floats) -> tuple[Floats, float]:
    """The solution of (I - λA)u = φ, and the system's condition number. Overwrites the matrix."""
    from scipy import linalg

    matrix *= -equation.lam
    matrix[np.diag_indices_from(matrix)] += 1
    size = max(1.0, linalg.norm(matrix.T, 1, check_finite=False))
    with warnings.catch_warnings(action="ignore", category=linalg.LinAlgWarning):
        factors = linalg.lu_factor(matrix.T, overwrite_a=True, check_finite=False)
    reciprocal = linalg.lapack.dgecon(factors[0], size)[0]
    if not reciprocal > 1e-14:
        raise resonance(equation)
    return linalg.lu_solve(factors, forcing, trans=1, check_finite=False), 1 / reciprocal


def solve_on_rule(equation: Equation, rule: Rule, subtract: bool = False) -> tuple[Discrete, float]:
    """The discrete solution, and the relative error that rounding leaves in it."""
    nodes, weights = rule
    matrix = kernel_matrix(equation, rule, subtract)
    if equation.forcing is None:
        spectrum, vectors = eigenpairs(matrix, weights, equation.modes, traits(equation).symmetric)
        eigenvalues, values, condition = real_eigenvalues(spectrum, equation.modes), vectors.real, 10.0
        factors = reciprocals(eigenvalues)
    else:
        forcing = equation.forcing(nodes)
        if not np.isfinite(forcing).all():
            raise InputError("the forcing is infinite or NaN at a node.")
        solved, condition = _solve_linear(equation, matrix, forcing)
        eigenvalues, values, factors = None, solved[:, None], np.array([equation.lam])
    function = KernelSum(nodes, weights[:, None] * values * factors, *((weights, factors) if subtract else ()))
    return Discrete(nodes, weights, values, eigenvalues, function), 1e-15 * condition


def disagreement(equation: Equation, fine: Discrete, coarse: Discrete) -> float:
    """The relative difference between two discrete solutions. Modes are compared as subspaces, weighted by size."""
    stride = max(1, len(fine.weights) // 1500) | 1
    chosen = np.union1d(np.arange(0, len(fine.weights), stride), np.abs(fine.values[:, 0]).argmax())
    ours, theirs = fine.values[chosen], coarse.function.values(equation, fine.nodes[:, chosen])
    if fine.eigenvalues is None or coarse.eigenvalues is None:
        masses = [rule.weights @ rule.values[:, 0] for rule in (fine, coarse)]
        mass_gap = abs(masses[0] - masses[1]) / (fine.weights @ np.abs(fine.values[:, 0]) + 1e-300)
        return float(
            max(np.abs(ours - theirs).max() / (np.abs(ours).max() + 1e-300), mass_gap if fades(equation, fine) else 0)
        )
    if len(coarse.eigenvalues) < equation.modes:
        return np.inf
    scale, gaps = abs(fine.eigenvalues[0]), [0.0]
    for mode, value in enumerate(fine.eigenvalues[: equation.modes]):
        alike = np.abs(coarse.eigenvalues - coarse.eigenvalues[mode]) <= 1e-3 * abs(value)
        fitted = theirs[:, alike] @ np.linalg.lstsq(theirs[:, alike], ours[:, mode])[0]
        shape_gap = np.abs(fitted - ours[:, mode]).max() / np.abs(ours[:, mode]).max()
        gaps += [abs(value - coarse.eigenvalues[mode]) / scale, shape_gap * abs(value) / scale]
    return float(max(gaps))


def fades(equation: Equation, found: Discrete) -> bool:
    """Whether the nodes nearest to the infinite ends hold little of the mass."""
    nodes, domain = found.nodes, equation.domain
    outermost = (nodes == nodes.min(axis=1)[:, None]) & np.isinf(domain.low)[:, None]
    outermost |= (nodes == nodes.max(axis=1)[:, None]) & np.isinf(domain.high)[:, None]
    masses = found.weights * np.abs(found.values[:, 0])
    return bool((outermost @ masses).max() <= 0.03 * masses.sum())
