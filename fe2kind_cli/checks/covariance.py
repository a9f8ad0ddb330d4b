"""Whether a kernel that is expanded like a covariance is one."""

import numpy as np

from fe2kind_cli.equation.probing.covariances import resembles_a_covariance
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code, Finding

_POINTS = 400  # at which the kernel's matrix is tried
_NEGATIVE = 1e-9  # of the largest eigenvalue: a smaller negative one may be rounding


def _least_on_points(solution: Solution) -> float:
    """The smallest eigenvalue of the kernel's matrix over its largest; 0 if the kernel is not finite there."""
    x = solution.equation.core(3).scatter(_POINTS)
    matrix = solution.equation.kernel.matrix(x, x)
    if not np.isfinite(matrix).all() or not matrix.any():
        return 0.0
    values = np.linalg.eigvalsh(matrix)
    return float(values[0] / np.abs(values).max())


def not_a_covariance(solution: Solution) -> list[Finding]:
    equation, values = solution.equation, solution.eigenvalues
    if not values or equation.normalize != "l2" or len(values) < 2 or not resembles_a_covariance(equation):
        return []
    stated = (solution.errors and solution.errors.eigenvalues) or [0.0]
    if min(values) < -max(*stated, _NEGATIVE * abs(values[0])):
        evidence = f"its eigenvalue {int(np.argmin(values)) + 1} is {min(values):.3g}"
    elif equation.dimension > 1 and not equation.is_system and (least := _least_on_points(solution)) < -_NEGATIVE:
        evidence = f"on {_POINTS} points its matrix has a negative eigenvalue, {-least:.0e} of the largest"
    else:
        return []
    sentence = (
        f"The kernel is no valid covariance on this domain: {evidence}. Its modes hold, but no random field has it."
    )
    return [Finding(Code.NOT_A_COVARIANCE, sentence)]
