"""From averaged particles to a Solution: û = φ + λ·mass·mean k(x, Y), or mean k(x, Y)/μ without a forcing."""

from dataclasses import replace

import numpy as np

from fe2kind_cli.advice import or_nystrom
from fe2kind_cli.arrays import TINY, Floats, Ints
from fe2kind_cli.equation.domains.points import Rule
from fe2kind_cli.equation.domains.states import Lattice
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.operators.functions import KernelSum
from fe2kind_cli.quadrature.rules import PARTS, window_rule
from fe2kind_cli.sampling.averages import Average
from fe2kind_cli.sampling.offspring import kernel_reach
from fe2kind_cli.solvers.labels import by_label
from fe2kind_cli.solvers.solution import Estimates, Solution, state_record
from fe2kind_cli.solvers.verdict import Code, Finding

BATCHES = 8  # of a run: few enough to be independent, and enough to give an error to 25%
STUDENT = 1.18  # the standard deviation of Student's t for eight batches
_FEWEST_SAMPLES, _ENOUGH_SAMPLES = 5, 12  # effective ones: for an error bar to mean anything, and to be believed
_DRIFTING = 6.0  # standard errors between the two halves of a run: chance does not reach this among 2d + 1 quantities
_FAR_SHORT = 4.0  # times the precision aimed at: a budget may cut a run a little short without a doubt

Moments = tuple[list[float], list[list[float]]]  # the mean and the covariance


def cloud_window(equation: Equation, points: Floats) -> Floats:
    """(2, d): the part of the domain that holds û. It is the cloud's bulk, with room for the kernel and the forcing."""
    domain = equation.domain
    if domain.bounded:
        return np.array([domain.low, domain.high])
    least, lower, upper, most = np.quantile(points, [0.001, 0.1, 0.9, 0.999], axis=1)
    margin = np.maximum(4 * np.diag(kernel_reach(equation).root), 0.8 * (upper - lower))
    low = np.maximum(least, lower - 5 * (upper - lower)) - margin
    high = np.minimum(most, upper + 5 * (upper - lower)) + margin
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
    cells = np.floor((points[0] - points.min()) / (width / (10 if count < 30_000 else 32) + TINY)).clip(0, 2**50)
    keys, group, sizes = np.unique(cells.astype(np.int64) * BATCHES + batch, return_inverse=True, return_counts=True)
    return (np.bincount(group, points[0]) / sizes)[None], sizes / count, keys % BATCHES


def _kernel_sum(equation: Equation, points: Floats, shares: Floats, scalar: float) -> KernelSum:
    return KernelSum(points, shares[:, None] * (1 / scalar if equation.forcing is None else equation.lam * scalar))


def _by_batch(function: KernelSum, batch: Ints) -> KernelSum:
    """A column for each batch, which stands for the whole by itself."""
    weights = function.weights * (batch[:, None] == np.unique(batch))
    return KernelSum(function.nodes, weights * weights.sum() / (weights.sum(axis=0) + TINY))


def _l2_norm(equation: Equation, function: KernelSum, rule: Rule, batch: Ints | None) -> tuple[float, float]:
    """‖u‖ and its relative standard error. Products of different batches leave out the noise that a square keeps."""
    nodes, weights = rule
    if batch is None or len(np.unique(batch)) < 3:
        return float(np.sqrt(weights @ function.values(equation, nodes)[:, 0] ** 2)), 0.0
    values = _by_batch(function, batch).values(equation, nodes)
    count = values.shape[1]
    crossed = (weights[:, None] * values * (values.sum(axis=1, keepdims=True) - values)) / (count - 1)
    square, by_batch = crossed.sum() / count, crossed.sum(axis=0)
    error = by_batch.std(ddof=1) / np.sqrt(count)
    if equation.dimension > 2:  # the rule is quasi-random, and interleaved parts of it show its own error
        parts = [PARTS * crossed[part::PARTS].sum() / count for part in range(PARTS)]
        error = np.hypot(error, np.std(parts, ddof=1) / np.sqrt(PARTS) / 2)
    return float(np.sqrt(square)), float(error / square)


def _solution(
    equation: Equation, cloud: tuple[Floats, Floats], scalar: float, moments: Moments, batch: Ints | None = None
) -> tuple[Solution, float]:
    """Also gives the relative error that normalising adds to the mass."""
    (points, shares), (mean, covariance) = cloud, moments
    function, window = _kernel_sum(equation, points, shares, scalar), cloud_window(equation, points)
    mass, error = (1.0 if equation.forcing is None else scalar), 0.0
    if equation.forcing is None and equation.normalize == "l2":
        norm, error = _l2_norm(equation, function, window_rule(equation, window, mean, covariance), batch)
        mass, function = 1 / norm, function.combined(np.array([[1 / norm]]))
    solution = Solution(
        equation=equation,
        function=function,
        window=window,
        mass=mass,
        mean=mean,
        variance=np.diag(covariance).tolist(),
        covariance=covariance,
        eigenvalues=[scalar] if equation.forcing is None else None,
        arrays={} if batch is None else {"batch": batch.astype(np.int8)},
    )
    return solution, error


def smooth(equation: Equation, points: Floats, shares: Floats, scalar: float) -> Solution:
    """The solution that a weighted cloud stands for. `scalar` is the mass ∫u, or without a forcing the eigenvalue."""
    mean = points @ shares
    centred = points - mean[:, None]
    return _solution(equation, (points, shares), scalar, (mean.tolist(), ((centred * shares) @ centred.T).tolist()))[0]


def batch_values(solution: Solution, x: Floats) -> Floats:
    """û at the points from each batch of the run alone: (n, batches)."""
    assert isinstance(solution.function, KernelSum)
    return _by_batch(solution.function, solution.arrays["batch"]).values(solution.equation, x)


def values_with_errors(solution: Solution, x: Floats) -> tuple[Floats, Floats]:
    """û at the points, and its standard errors: from the batches, and from the scale that they share."""
    function = solution.function
    assert isinstance(function, KernelSum) and solution.stderr is not None and solution.mass
    columns = np.column_stack([function.weights, _by_batch(function, solution.arrays["batch"]).weights])
    sums = KernelSum(function.nodes, columns).values(solution.equation, x)  # one pass over the kernel serves all
    values, batches = sums[:, 0], sums[:, 1:]
    relative = (solution.stderr.mass or 0) / solution.mass
    if solution.eigenvalues and solution.stderr.eigenvalues:
        relative += solution.stderr.eigenvalues[0] / solution.eigenvalues[0]
    scale = (batches.mean(axis=1) - solution.equation.forcing_at(x)) * relative
    return values, np.asarray(np.hypot(STUDENT * batches.std(axis=1) / np.sqrt(max(1, batches.shape[1] - 1)), scale))


def averaged_solution(
    equation: Equation, average: Average, pools: list[Floats], scalar: float, relative_error: float
) -> Solution:
    """`scalar` is the mass or the eigenvalue, and `relative_error` its standard error."""
    points, shares, batch = _batched(equation, pools)
    d = equation.dimension
    moments = average.values[1 : 1 + d].tolist(), average.covariance.tolist()
    solution, norm_error = _solution(equation, (points, shares), scalar, moments, batch)
    if not np.isfinite(average.errors).all():
        return solution
    stderr = Estimates(scalar * relative_error, average.errors[1 : 1 + d].tolist(), average.errors[1 + d :].tolist())
    if equation.forcing is None:
        mass_error = (solution.mass or 0) * float(np.hypot(norm_error, relative_error))
        stderr = replace(stderr, mass=mass_error * (equation.normalize == "l2"), eigenvalues=[scalar * relative_error])
    if isinstance(equation.domain, Lattice) and solution.mass:
        found = by_label(equation.domain, points, batch, solution.mass, (stderr.mass or 0) / solution.mass, STUDENT)
        solution = replace(solution, states=state_record(found, "stderr"))
    return replace(solution, stderr=stderr)


def settling(average: Average, target: float | None, setting: str) -> list[Finding]:
    """What a run's own history says. `target` is the precision that a self-stopping run aimed at."""
    fewest = _FEWEST_SAMPLES if target is None else _ENOUGH_SAMPLES
    if average.effective < fewest or average.drift > _DRIFTING:
        sentence = (
            f"The run has not settled: it is worth about {average.effective:.0f} independent samples, "
            f"so neither its values nor its error bars hold. Raise '{setting}'{or_nystrom(len(average.covariance))}"
        )
        return [Finding(Code.NOT_SETTLED, sentence)]
    if target is not None and average.precision > _FAR_SHORT * target:
        sentence = (
            f"The standard errors reached {average.precision:.1%}, not the {target:.1%} aimed at. "
            f"Set '{setting}' higher; if that does not help, the solution may have no finite variance."
        )
        return [Finding(Code.PRECISION_MISSED, sentence)]
    if average.effective < _ENOUGH_SAMPLES:
        sentence = f"The run is short for its correlation time: its error bars are rough. Raise '{setting}'."
        return [Finding(Code.SHORT_RUN, sentence)]
    return []
