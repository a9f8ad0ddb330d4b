"""A rule for an equation whose formulas jump or kink on curves, on each side of which the solution is smooth."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Ints
from fe2kind_cli.quadrature.cubature.adaptive import Cubature, Integral
from fe2kind_cli.quadrature.cubature.charts import Boxes
from fe2kind_cli.quadrature.cubature.zeros import Field

_PASSES = (1e-3, 1e-3)  # the accuracies of the passes that find the branches and their measures
_SMALLEST_BRANCH = 1e-13  # of the domain: a branch whose measure is not known yet is looked for down to this size
_SMALL_BRANCH = 0.02  # of the domain: about one box of a grid. A larger branch is refined with the grid
PROFILE_MARGIN = 10.0  # on the accuracy, for formulas that may have the point of a cone
_MOST_NODES = 4e5  # that one pass may add


class BranchRule(NamedTuple):
    integral: Integral
    branch: Ints  # (n,): a number for each pattern of the switches' signs
    error: float  # about the largest relative error of a branch's measure
    profile: Floats  # (n,): a sum of the formulas in the small branches, each over its own integral; 0 in the others


def branch_rule(
    cubature: Cubature, boxes: Boxes, breaks: Sequence[Field], formulas: Sequence[Field], accuracy: float
) -> BranchRule:
    """A fine rule that gives the measure of every branch, however small, to a relative accuracy.

    A *branch* is where the switches `breaks` have one pattern of signs. The function that is integrated is constant on
    each, at about one over its measure. Those measures come from the pass before.

    Finer nodes for the equation would never refine a small branch, so a last pass resolves the `formulas` in those.
    """
    keys = np.random.default_rng(0).integers(1 << 40, size=len(breaks))

    def branch_at(points: Floats) -> Ints:
        return np.asarray(keys @ np.array([switch(points) > 0 for switch in breaks]))

    known, measures, unknown = np.zeros(1, int), np.ones(1), 1.0

    def heights(points: Floats) -> Floats:
        branch = branch_at(points)
        index = np.searchsorted(known, branch).clip(max=len(known) - 1)
        # Branches of one measure must differ in height too, or the border between them would not show.
        return np.asarray((2 + np.sin(branch)) / np.where(known[index] == branch, measures[index], unknown))

    boxes = cubature.at_features(boxes)
    for aim in (*_PASSES, accuracy):
        found = cubature.integrate(heights, boxes, aim, _MOST_NODES)
        known, branch = np.unique(branch_at(found.points), return_inverse=True)
        unknown = _SMALLEST_BRANCH * found.weights.sum()
        boxes, measures = found.boxes, np.maximum(np.bincount(branch, found.weights), unknown)
    error, is_small = found.error / 2, measures < _SMALL_BRANCH * measures.sum()
    if not is_small.any():
        return BranchRule(found, branch, error, np.zeros(len(branch)))

    def sizes(points: Floats) -> Floats:
        return np.nan_to_num(np.abs([formula(points) for formula in formulas]), posinf=0)

    def profile(points: Floats) -> Floats:
        return np.asarray(shares @ sizes(points) * np.isin(branch_at(points), known[is_small]))

    shares = 1 / (sizes(found.points) @ found.weights + TINY)
    found = cubature.integrate(lambda x: profile(x) + 1 / measures.sum(), boxes, PROFILE_MARGIN * accuracy, _MOST_NODES)
    branch = np.unique(branch_at(found.points), return_inverse=True)[1]
    return BranchRule(found, branch, error + found.error / 2, profile(found.points))
