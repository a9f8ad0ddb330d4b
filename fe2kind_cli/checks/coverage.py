"""Places that the solution should reach and that its points do not: a rare far jump, and another well.

These are found from the formulas, so they serve any solution that is a sum over points.
"""

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.probing.outflow import destinations
from fe2kind_cli.equation.probing.traits import place_text, traits
from fe2kind_cli.equation.probing.wells import nearest_well
from fe2kind_cli.operators.functions import KernelSum
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code, Finding

_FAR = 6.0  # standard deviations: no bulk of a solution reaches this far, unless its own variance says so
_MISSING = 0.2  # of the mass that lands in a far place: a solution with less there has not found it
_BEYOND_ERROR = 2.0  # stated errors, which the missing part must exceed to matter
_UNSTATED = 0.02  # stands for the relative error of a variance that has none
_CROSSINGS = 10  # that a particle must be expected to make, or the shares are still those that the run began with
_STEPS = 48  # that a destination is followed for, since it adds to the variance at each


def _stated_errors(solution: Solution, variance: Floats) -> Floats:
    stated = solution.stderr or solution.errors
    return _UNSTATED * variance if stated is None or stated.variance is None else np.array(stated.variance)


def _path_squares(solution: Solution, start: Floats, mean: Floats, spread: Floats) -> Floats:
    """(d, n): the squared distance from the mean, summed along the kernel's peak for as long as it stays far."""
    equation, points, squares = solution.equation, start, np.zeros(start.shape)
    survival = 1.0 if equation.forcing is None else min(1.0, abs(equation.lam))
    is_far = np.ones(start.shape[1], bool)
    for step in range(_STEPS):
        points = equation.chain.step(points)
        is_far &= (np.abs(points - mean) > _FAR * spread).any(axis=0) & (
            np.abs(points - mean) <= np.abs(start - mean) + spread
        ).all(axis=0)
        if not is_far.any():
            break
        squares += np.where(is_far, survival ** (step + 1) * (points - mean) ** 2, 0)
    return squares


def far_destinations(solution: Solution) -> list[Finding]:
    equation, function = solution.equation, solution.function
    if not isinstance(function, KernelSum) or solution.variance is None or traits(equation).negative:
        return []
    masses, variance = np.abs(function.weights[:, 0]) / abs(solution.factor or 1), np.abs(solution.variance)
    if not masses.sum() > 0 or not variance.min() > 0:
        return []
    mean, spread = np.array(solution.mean)[:, None], np.sqrt(variance)[:, None]
    found = destinations(equation, function.nodes, masses, solution.factor, np.ones(len(masses)))
    reach = np.hypot(found.centres - mean, found.widths) / spread
    distances, shares = np.abs(function.nodes - mean) / spread, masses / masses.sum()
    for axis in np.flatnonzero(reach.max(axis=1, initial=0) > _FAR):
        # A near destination may be found and a further one missed, so each distance is tried with all that lies past
        # it.
        for threshold in _FAR * 2.0 ** np.arange(np.log2(reach[axis].max() / _FAR)):
            far = found.take(reach[axis] > threshold)
            if shares[distances[axis] > threshold * 0.7].sum() > _MISSING * far.shares.sum():
                continue
            squares = (far.centres - mean) ** 2 + far.widths**2 + _path_squares(solution, far.centres, mean, spread)
            added = squares[axis] @ far.shares
            if added > _BEYOND_ERROR * _stated_errors(solution, variance)[axis]:
                place = place_text(far.centres[:, (squares[axis] * far.shares).argmax()])
                sentence = (
                    f"At each step about {far.shares.sum():.0e} of the mass goes far out, to around x = {place}, and "
                    f"the result does not hold it. It would add about {added / variance[axis]:.2g} times the variance "
                    "that is given."
                )
                return [Finding(Code.UNSEEN_MASS, sentence)]
    return []


def _well_list(centres: list[Floats]) -> str:
    return " and ".join(f"x = {place_text(np.round(centre, 10) + 0.0)}" for centre in centres[:3])


def other_wells(solution: Solution) -> list[Finding]:
    """A well with no points near it is a doubt, as is a run too short to cross. They explain any other doubt."""
    function = solution.function
    wells = (
        [] if solution.equation.is_system and solution.error is not None else solution.equation.wells
    )  # a system's bound tries G instead
    if len(wells) < 2 or solution.modes > 1 or not traits(solution.equation).positive_kernel:
        return []
    empty = []
    if isinstance(function, KernelSum):
        empty = [well.centre for index, well in enumerate(wells) if index not in nearest_well(wells, function.nodes)[0]]
    sentence = (
        f"The kernel has {len(wells)} wells that barely exchange mass, around {_well_list([w.centre for w in wells])}. "
    )
    if empty:
        sentence += f"The result has nothing near {_well_list(empty)}, and how much belongs there is not known."
    else:
        sentence += "How they share the solution depends on very rare crossings."
    crossings = solution.details.get("steps", np.inf) * sum(well.leak for well in wells)
    is_unmixed = solution.error is None and not crossings > _CROSSINGS
    return [Finding(Code.SEPARATE_WELLS, sentence)] if empty or is_unmixed or not solution.converged else []
