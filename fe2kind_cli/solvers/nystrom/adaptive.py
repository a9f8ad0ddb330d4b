"""One dimension: refine the panels that carry the error until its bound meets the tolerance."""

from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats, Mask
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.points import composite_gauss
from fe2kind_cli.operators.functions import PanelSeries
from fe2kind_cli.quadrature.layout import first_panels
from fe2kind_cli.quadrature.panels import ORDER, Panels, interpolate
from fe2kind_cli.quadrature.rows import integrate_rows
from fe2kind_cli.solvers.base import Context
from fe2kind_cli.solvers.nystrom.bounds import Attempt, attempt
from fe2kind_cli.solvers.nystrom.farfield import FarField
from fe2kind_cli.solvers.nystrom.report import Discrete, record_error, report, resonance
from fe2kind_cli.solvers.nystrom.spectrum import SPARE, real_eigenvalues, reciprocals
from fe2kind_cli.solvers.solution import Solution

_MOST_NODES = 4000
_WORK = 2.5e11  # the sum of nodes³ over the rounds, about half a minute
_ROUNDS = 70
_PATIENCE = 10  # rounds in which the error must halve
_STEEP = 1e5  # where a solution has grown this much towards an infinite end, it is followed no further
_TOO_LARGE = "the refinement ran into its limits. Raise 'tolerance', or list rough places under 'breakpoints'."


class _Verdict(NamedTuple):
    error: float
    floor: float
    blame: Floats  # (panels,): each panel's part of the error
    cut: Floats  # (2,): the part that comes from cutting off each infinite end
    worst_mode: Floats  # (panels,)
    rough: Floats  # (panels,): the polynomial's own relative error
    node_errors: Floats
    finite_moments: int


def _judge(panels: Panels, found: Attempt, far: FarField) -> _Verdict:
    x, modes = panels.nodes.ravel(), found.defects.shape[1]
    sizes = np.abs(found.values[:, :modes])
    # Errors are relative to the largest value, or to the value itself beside a pole or far out.
    ordinary = (far.distance(x) <= 1) & (np.abs(x[:, None] - np.array(panels.poles)) > 0.01 * far.radius).all(axis=1)
    scale = np.maximum(sizes, sizes[ordinary].max(axis=0, initial=0)) + 1e-300
    steep = (far.distance(x) > 1) & (sizes[:, 0] > _STEEP * scale[:, 0].min())
    attention = far.attention(x) * ~steep
    response = found.response * (attention[:, None] / scale).T[:, :, None]
    peaks = sizes.reshape(panels.count, ORDER, modes).max(axis=1)
    shells = [far.shell(panels, side)[:, None] * peaks for side in (0, 1)]  # as if all of the last shell were wrong
    cut = np.array([np.einsum("mnp,pm->mn", response, shell).max() for shell in shells])
    node_errors = np.einsum("mnp,pm->nm", found.response, found.defects + sum(shells)) + found.floor
    blame = response.max(axis=1).T * found.defects

    # The mass and the moments, where they exist, are to be as good as the values.
    noise = found.floor[:, 0].reshape(panels.count, ORDER)
    first = np.maximum(0, sizes[:, 0].reshape(panels.count, ORDER) - noise)
    finite, quick = far.moments(panels, np.maximum(0, first - found.defects[:, :1]))
    integral_error = 0.0
    if finite:
        masses = panels.weights * first
        mean = (masses * panels.nodes).sum() / (masses.sum() + 1e-300)
        spread = (masses * (panels.nodes - mean) ** 2).sum() / (masses.sum() + 1e-300) + 1e-300
        weights = panels.weights * (1 + np.abs(panels.nodes - mean) / np.sqrt(spread)) ** max(0, quick - 1)
        parts = (weights * first).sum(axis=1)
        shares = weights.sum(axis=1) * np.maximum(0, found.defects[:, 0] - noise.max(axis=1)) / (parts.sum() + 1e-300)
        lost = far.lost(panels, parts) / (parts.sum() + 1e-300)
        blame[:, 0], cut, integral_error = (
            np.maximum(blame[:, 0], shares),
            np.maximum(cut, lost),
            shares.sum() + lost.sum(),
        )
    relative = node_errors / scale
    return _Verdict(
        error=float(max((relative * attention[:, None]).max(), integral_error)),
        floor=float((found.floor / scale * attention[:, None]).max()),
        blame=blame.max(axis=1),
        cut=cut,
        worst_mode=blame.argmax(axis=1),
        rough=(found.defects / scale.reshape(panels.count, ORDER, modes).min(axis=1)).max(axis=1),
        node_errors=relative.max(axis=1),
        finite_moments=finite,
    )


def _next_panels(panels: Panels, found: Attempt, verdict: _Verdict, far: FarField, goal: float) -> Panels:
    threshold = max(goal / np.sqrt(4 * panels.count), 1e-4 * min(1, verdict.blame.max()))
    marked: Mask = verdict.blame > min(threshold, 0.5 * verdict.blame.max())
    if verdict.cut.max() > goal:  # the cut leaves features of its own, which move with it and are not worth resolving
        middles = panels.edges[:-1] + panels.widths / 2
        marked &= (verdict.blame > verdict.cut.max()) | (far.distance(middles) < 1)
    series = panels.coefficients(found.values)[np.arange(panels.count), :, verdict.worst_mode]
    sizes = np.abs(found.values[:, 0])
    growing = sizes.max() > 30 * sizes[far.distance(panels.nodes.ravel()) <= 1].max()
    settled = far.distance(panels.edges[[0, -1]]).max() > 50
    return far.extended(panels.refined(marked, series), verdict.cut > goal / 4, 1 if growing else 6 if settled else 2)


def _why_stop(
    equation: Equation, panels: Panels, finer: Panels, verdict: _Verdict, history: list[tuple[int, float]]
) -> str | None:
    """Why another round is not worth its cost, if it is not."""
    errors, nodes = [error for _, error in history], finer.count * ORDER
    work = (sum(size**3 for size, _ in history) + nodes**3) * (1 if equation.forcing else 8 / (1 + equation.modes / 10))
    stalled = len(errors) > _PATIENCE and nodes > 600 and min(errors[-_PATIENCE:]) > min(errors[:-_PATIENCE]) / 2
    worst = verdict.blame.argmax()
    if verdict.blame[worst] > verdict.cut.max() and not panels.divisible[worst]:
        return f"near x = {panels.edges[worst]:.6g} the solution is rougher than floating point can resolve."
    if finer.count > panels.count and nodes <= _MOST_NODES and work <= _WORK and not stalled:
        return None
    if verdict.cut.max() > 0.1 * verdict.error:
        return "the solution does not settle as the infinite domain is cut further out. Try a finite domain."
    return _TOO_LARGE


def solve(equation: Equation, tolerance: float, context: Context) -> Solution:
    panels = first_panels(equation)
    far = FarField.around(equation, panels.edges)
    panels = far.extended(panels, far.open_ends, 1)
    while equation.forcing is None and panels.count * ORDER < 3 * (equation.modes + SPARE):
        panels = panels.with_edges(panels.edges[:-1] + panels.widths / 2)
    history: list[tuple[int, float]] = []
    best, singular_rounds = None, 0
    obstacle = _TOO_LARGE
    for _ in range(_ROUNDS):
        context.progress(f"{panels.count * ORDER} nodes", None)
        found = attempt(equation, panels, far.distance(panels.nodes.ravel()) <= 1)
        verdict = _judge(panels, found, far)
        history.append((panels.count * ORDER, verdict.error))
        if best is None or not verdict.error > min(best[2].error, 1) or best[2].error > 1:
            best = panels, found, verdict, len(history)
        if verdict.error <= tolerance:
            break
        # Too few nodes can make a sound equation look singular, but not on three sets of panels in a row.
        singular = verdict.floor > 0.01 and found.amplification > 1e10 and verdict.cut.max() < verdict.floor
        singular_rounds = singular_rounds + 1 if singular else 0
        if singular and (singular_rounds == 3 or verdict.rough.max() < 1e-9 or verdict.error < 2 * verdict.floor):
            raise resonance(equation)
        if verdict.error < 2 * verdict.floor and verdict.floor > tolerance / 2:
            cause = "1/λ is near an eigenvalue, so " if found.amplification > 1e4 else ""
            obstacle = f"{cause}rounding errors allow no better. Raise 'tolerance' to accept it."
            break
        finer = _next_panels(panels, found, verdict, far, tolerance)
        if reason := _why_stop(equation, panels, finer, verdict, history):
            obstacle = reason
            break
        panels = finer
    assert best is not None
    panels, found, verdict, rounds = best
    solution = _solution(equation, panels, found, verdict, far, tolerance)
    record_error(solution, history[:rounds], tolerance, obstacle)
    return solution


def _solution(
    equation: Equation, panels: Panels, found: Attempt, verdict: _Verdict, far: FarField, tolerance: float
) -> Solution:
    eigenvalues = found.eigenvalues
    if eigenvalues is not None:
        if verdict.error > 0.01:  # of an unresolved spectrum not even the complex parts can be believed
            eigenvalues = np.where(eigenvalues.imag, np.abs(eigenvalues), eigenvalues.real)
        eigenvalues = real_eigenvalues(eigenvalues, equation.modes)
    factors = np.array([equation.lam]) if eigenvalues is None else reciprocals(eigenvalues)
    # Going through the equation divides by the eigenvalue, which would drown the small modes in rounding.
    factors = np.where(np.abs(factors) < 1e5 * abs(factors[0]), factors, 0)
    function = PanelSeries(panels.edges, panels.coefficients(found.values), verdict.rough > 0.1 * tolerance, factors)
    nodes = panels.nodes.reshape(1, -1)
    discrete = Discrete(nodes, panels.weights.ravel(), found.values, eigenvalues, function)
    solution = report(equation, discrete, verdict.finite_moments)
    assert isinstance(solution.function, PanelSeries)
    if far.open_ends.any():
        _add_far_moments(solution, solution.function, panels, far)
        wrong = nodes[0, verdict.node_errors > max(1e-6, 10 * verdict.error)]
        limits = wrong[wrong < far.centre].max(initial=-np.inf), wrong[wrong > far.centre].min(initial=np.inf)
        if len(wrong):
            solution.details["trusted"] = [float(limit) if np.isfinite(limit) else None for limit in limits]
    solution.residual = _residual(solution, solution.function, panels, far)
    return solution


def _add_far_moments(solution: Solution, function: PanelSeries, panels: Panels, far: FarField) -> None:
    """A power-law tail holds a noticeable part of the higher moments past any cut."""
    if solution.mass is None or solution.mean is None:
        return
    values = interpolate(panels.edges, function.coefficients, panels.nodes.ravel())[:, 0].reshape(panels.nodes.shape)
    first, second = (far.beyond(panels, values, power) / solution.mass for power in (1, 2))
    offset = solution.mean[0] - far.centre
    solution.mean = [solution.mean[0] + first]
    if solution.variance is not None:
        solution.variance = [solution.variance[0] + second - first * (2 * offset + first)]
        solution.covariance = [solution.variance]


def _residual(solution: Solution, function: PanelSeries, panels: Panels, far: FarField) -> float:
    """The relative L2 residual of the piecewise polynomial, at points between the nodes."""
    equation = solution.equation
    x, weights = composite_gauss(panels.edges, 4)
    weights = weights * (far.distance(x) <= 1)
    values = interpolate(panels.edges, function.coefficients, x)[:, 0]
    integrals = np.tensordot(integrate_rows(equation.kernel, x, panels.edges).moments, function.coefficients)[:, 0]
    defect = values - equation.forcing_at(x[None]) - function.factors[0] * integrals
    return float(np.sqrt(weights @ defect**2 / (weights @ values**2 + 1e-300)))
