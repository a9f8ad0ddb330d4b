"""Several dimensions: tensor grids, made finer until two in a row agree."""

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domain import Box
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.points import Rule, composite_gauss, gauss, halton, tensor_rule
from fe2kind_cli.equation.traits import jumps, traits
from fe2kind_cli.errors import SolveError
from fe2kind_cli.quadrature.boxes import row_integrals
from fe2kind_cli.solvers.base import Context
from fe2kind_cli.solvers.nystrom.plain import disagreement, fades, solve_on_rule
from fe2kind_cli.solvers.nystrom.report import Discrete, record_error, report
from fe2kind_cli.solvers.nystrom.spectrum import SPARE
from fe2kind_cli.solvers.solution import Solution

_MOST_NODES = 8200
_CHEAP_NODES = 900  # below this size, two more digits than were asked for cost next to nothing
_GROWTH = 1.3


def default_tolerance(equation: Equation) -> float:
    """What a grid of affordable size can be expected to reach."""
    if traits(equation).rough:
        return 1e-3
    if equation.dimension == 2:
        return 1e-8
    return 1e-6 if equation.dimension == 3 and equation.domain.bounded else 1e-3


def _axis_rule(low: float, high: float, centre: float, width: float, count: int) -> Rule:
    """Gauss nodes on a finite side. On an infinite one, rules that reach further as they get finer."""
    if np.isfinite(high - low):
        return composite_gauss(np.array([low, high]), count)
    if np.isinf(low) and np.isinf(high):
        reach = np.sqrt(1.6 * count)
        t = np.linspace(-reach, reach, count)
        return centre + width * reach * np.sinh(t / reach), width * (t[1] - t[0]) * np.cosh(t / reach)
    wall, direction = (low, 1) if np.isfinite(low) else (high, -1)
    nodes, weights = gauss(count)
    length = 2 * width + abs(centre - wall)
    return wall + direction * length * (1 + nodes) / (1 - nodes), 2 * length * weights / (1 - nodes) ** 2


def _counts(equation: Equation) -> list[int]:
    counts = [int(_MOST_NODES ** (1 / equation.dimension) + 1e-9)]
    while counts[0] > (3 if equation.dimension > 3 else 5):
        counts.insert(0, min(counts[0] - 1, round(counts[0] / _GROWTH)))
    return [count for count in counts if count**equation.dimension >= 2 * (equation.modes + SPARE)]


def _place(equation: Equation, found: Discrete, before: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    """The centre and the scale of |u|, for the next grid's infinite axes."""
    masses = found.weights * np.abs(found.values[:, : equation.modes]).max(axis=1) + 1e-300
    centre = found.nodes @ masses / masses.sum()
    width = 1.25 * np.abs(found.nodes - centre[:, None]) @ masses / masses.sum()
    return centre, np.clip(width, before[1] / 3, before[1] * 2)


def _misses_a_peak(equation: Equation, axes: list[Rule]) -> bool:
    """Whether a peak of the forcing or the kernel fits between the nodes, where all grids agree in not seeing it."""
    return any(
        width < 0.2 * weights[np.abs(nodes - centre).argmin()]
        for peak in equation.landmarks
        for (nodes, weights), centre, width in zip(axes, peak.centre, peak.width, strict=True)
    )


def solve(equation: Equation, tolerance: float, context: Context) -> Solution:
    domain, rough = equation.domain, traits(equation).rough
    erratic = rough and jumps(equation.kernel, equation)  # two grids can then agree by chance
    place: tuple[Floats, Floats] = (domain.low, domain.high) if domain.bounded else equation.landmarks[0]
    history: list[tuple[int, float]] = []
    found, gap, counts = None, np.inf, _counts(equation)
    # An infinite axis first needs its place and scale, which repeats of the coarsest grid find.
    for level, count in enumerate(counts[:1] * (0 if domain.bounded else 3) + counts):
        context.progress(f"{count**equation.dimension} nodes", None)
        axes = [_axis_rule(*side, count) for side in zip(domain.low, domain.high, *place, strict=True)]
        try:
            finer, floor = solve_on_rule(equation, tensor_rule(axes), subtract=rough and domain.bounded)
        except SolveError:
            if count == counts[-1] or level >= len(counts) // 2 + (0 if domain.bounded else 3):
                raise
            continue  # a grid this coarse proves nothing
        coarse, found, earlier_gap = found, finer, gap
        place = place if domain.bounded else _place(equation, found, place)
        if coarse is not None and len(coarse.weights) < len(found.weights):
            gap = max(disagreement(equation, found, coarse), float(_misses_a_peak(equation, axes)))
            # The gap measures the coarser grid's error. It bounds the finer one's only if the gaps fall fast.
            caution = float(np.clip(3 * gap / max(earlier_gap - gap, 1e-300), 1, 5))
            history.append((len(found.weights), caution * (max(gap, earlier_gap) if erratic else gap) + floor))
            cheap = len(found.weights) < _CHEAP_NODES and history[-1][1] > tolerance / 100
            if history[-1][1] <= tolerance and len(history) > 1 and not cheap:
                break
    assert found is not None
    solution = report(equation, found, 3 if fades(equation, found) else 0)
    obstacle = f"a grid of {len(found.weights):,} nodes is the largest that is tried. Raise 'tolerance', or use wgf."
    record_error(solution, history or [(len(found.weights), np.inf)], tolerance, obstacle)
    solution.arrays["axis_weights"] = np.array([weights for _, weights in axes])
    solution.residual = _residual(solution, place, count, rough and domain.bounded)
    return solution


def _residual(solution: Solution, place: tuple[Floats, Floats], count: int, subtract: bool) -> float:
    """The relative residual at scattered points, with the integral taken on a different grid."""
    equation, domain = solution.equation, solution.equation.domain
    nodes, weights = tensor_rule(
        [_axis_rule(*side, count - 1) for side in zip(domain.low, domain.high, *place, strict=True)]
    )
    x = Box(*solution.window).from_unit(0.2 + 0.6 * halton(equation.dimension, 64))
    here = solution.values(x)[:, 0]
    integrals, sums = equation.kernel.apply(
        x, nodes, np.column_stack([weights * solution.values(nodes)[:, 0], weights])
    ).T
    if subtract:
        integrals = integrals + here * (row_integrals(equation.kernel, x, domain) - sums)
    defect = here - equation.forcing_at(x) - solution.factor * integrals
    return float(np.linalg.norm(defect) / (np.linalg.norm(here) + 1e-300))
