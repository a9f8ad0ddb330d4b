"""From averaged particles to a Solution: û = φ + λ·mass·mean k(x, Y), or mean k(x, Y)/μ without a forcing."""

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.operators.functions import KernelSum
from fe2kind_cli.quadrature.rules import window_rule
from fe2kind_cli.sampling.averages import Average
from fe2kind_cli.sampling.offspring import kernel_reach
from fe2kind_cli.solvers.solution import Estimates, Solution

BATCHES = 8


def cloud_window(equation: Equation, points: Floats) -> Floats:
    domain = equation.domain
    if domain.bounded:
        return np.array([domain.low, domain.high])
    least, lower, upper, most = np.quantile(points, [0.001, 0.1, 0.9, 0.999], axis=1)
    margin = np.maximum(4 * np.diag(kernel_reach(equation).root), 0.8 * (upper - lower))
    low, high = (
        np.maximum(least, lower - 5 * (upper - lower)) - margin,
        np.minimum(most, upper + 5 * (upper - lower)) + margin,
    )
    if equation.forcing is not None:
        centre, width = equation.landmarks[0]
        low, high = np.minimum(low, centre - 5 * width), np.maximum(high, centre + 5 * width)
    return np.array([np.maximum(low, domain.low), np.minimum(high, domain.high)])


def _batched(equation: Equation, pools: list[Floats]) -> tuple[Floats, Floats, Ints]:
    """Points, their shares and their batches. In one dimension, points much closer than the kernel's width merge."""
    points = np.hstack(pools)
    count = points.shape[1]
    batch = np.arange(count) * BATCHES // count
    if equation.dimension > 1:
        return points, np.full(count, 1 / count), batch
    width = min(kernel_reach(equation).root[0, 0], float(np.subtract(*np.quantile(points, [0.75, 0.25]))))
    cells = np.floor((points[0] - points.min()) / (width / (10 if count < 30_000 else 32) + 1e-300)).clip(0, 2**50)
    keys, group, sizes = np.unique(cells.astype(np.int64) * BATCHES + batch, return_inverse=True, return_counts=True)
    return (np.bincount(group, points[0]) / sizes)[None], sizes / count, keys % BATCHES


def smooth(equation: Equation, points: Floats, shares: Floats, scalar: float) -> Solution:
    """The solution that a weighted cloud stands for. `scalar` is the mass ∫u, or without a forcing the eigenvalue."""
    eigenproblem = equation.forcing is None
    function = KernelSum(points, shares[:, None] * (1 / scalar if eigenproblem else equation.lam * scalar))
    solution = Solution(equation=equation, function=function, window=cloud_window(equation, points))
    solution.set_moments(points, shares)
    solution.mass, solution.eigenvalues = (1.0, [scalar]) if eigenproblem else (scalar, None)
    if eigenproblem and equation.normalize == "l2":
        nodes, weights = window_rule(equation, solution.window, solution.mean, solution.covariance)
        solution.mass = float((weights @ solution.values(nodes)[:, 0] ** 2) ** -0.5)
        solution.function = function.combined(np.array([[solution.mass]]))
    return solution


def batch_values(solution: Solution, x: Floats) -> Floats:
    """û at the points from each batch of the run alone: (n, batches)."""
    function, batch = solution.function, solution.arrays["batch"]
    assert isinstance(function, KernelSum)
    weights = function.weights * (batch[:, None] == np.unique(batch))
    return KernelSum(function.nodes, weights * weights.sum() / (weights.sum(axis=0) + 1e-300)).values(
        solution.equation, x
    )


def averaged_solution(
    equation: Equation, average: Average, pools: list[Floats], scalar: float, relative_error: float
) -> Solution:
    """`scalar` is the mass or the eigenvalue, and `relative_error` its standard error."""
    points, shares, batch = _batched(equation, pools)
    solution, d = smooth(equation, points, shares, scalar), equation.dimension
    solution.arrays["batch"] = batch.astype(np.int8)
    solution.mean, solution.variance = average.values[1 : 1 + d].tolist(), average.values[1 + d :].tolist()
    solution.covariance = average.covariance.tolist()
    if not np.isfinite(average.errors).all():
        return solution
    solution.stderr = Estimates(
        scalar * relative_error, average.errors[1 : 1 + d].tolist(), average.errors[1 + d :].tolist()
    )
    if equation.forcing is None:
        solution.stderr.mass, solution.stderr.eigenvalues = 0.0, [scalar * relative_error]
        if equation.normalize == "l2" and solution.mass is not None:
            nodes, weights = window_rule(equation, solution.window, solution.mean, solution.covariance)
            norms = np.sqrt(weights @ batch_values(solution, nodes) ** 2)
            solution.stderr.mass = solution.mass * float(
                np.hypot(norms.std(ddof=1) / np.sqrt(len(norms)), relative_error)
            )
    return solution


def judge(solution: Solution, average: Average, target: float | None, setting: str) -> None:
    """Doubt a run that has not settled. `target` is the precision that a self-stopping run aimed at."""
    if average.effective < (5 if target is None else 12) or average.drift > 6:
        solution.doubt(
            f"The run has not settled: it is worth about {average.effective:.0f} independent samples, "
            f"so neither its values nor its error bars hold. Raise '{setting}', or use nystrom."
        )
    elif target is not None and average.precision > 4 * target:
        solution.doubt(
            f"The standard errors reached {average.precision:.1%}, not the {target:.1%} aimed at. "
            f"Set '{setting}' higher; if that does not help, the solution may have no finite variance."
        )
    elif average.effective < 12:
        solution.warnings.append(
            f"The run is short for its correlation time: its error bars are rough. Raise '{setting}'."
        )
