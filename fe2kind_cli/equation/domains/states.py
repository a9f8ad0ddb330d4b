"""The domains of systems: a box with whole-number axes, and several named states."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats, Ints, Mask
from fe2kind_cli.equation.domains.base import Box, Domain
from fe2kind_cli.equation.domains.points import Rule, composite_gauss, grid_points, tensor_rule
from fe2kind_cli.errors import InputError, suggest

NOWHERE = Box(np.empty(0), np.empty(0))  # where a discrete state lives: it has no coordinates


@dataclass(frozen=True, eq=False)
class Lattice(Box):
    """A box in which some axes hold whole numbers only.

    Such an axis reaches half a unit past its ends, and formulas round it. A sum over its numbers is then the integral
    over the axis, so whatever holds on a box holds here too.
    """

    kind: ClassVar[str] = "integers"
    whole_axes: tuple[int, ...]

    @property
    def whole(self) -> Mask:
        return np.isin(np.arange(self.dimension), self.whole_axes)

    def rounded(self, points: Floats) -> Floats:
        axes, points = list(self.whole_axes), points.copy()
        points[axes] = np.rint(points[axes]).clip(self.low[axes, None] + 0.5, self.high[axes, None] - 0.5)
        return points

    def rule(self, per_axis: int) -> Rule:
        axes = []
        for is_whole, low, high in zip(self.whole, self.low, self.high, strict=True):
            numbers = np.arange(low + 0.5, high) if is_whole else None
            summed = None if numbers is None else (numbers, np.ones(len(numbers)))
            axes.append(summed or composite_gauss(np.array([low, high]), per_axis))
        return tensor_rule(axes)

    def __str__(self) -> str:
        return " × ".join(
            f"{{{low + 0.5:.0f}..{high - 0.5:.0f}}}" if is_whole else f"[{low:.10g}, {high:.10g}]"
            for is_whole, low, high in zip(self.whole, self.low, self.high, strict=True)
        )


def count_labels(box: Box) -> int:
    return math.prod(round(side) for side in (box.high - box.low)[box.whole])


def labels_of(box: Box) -> Floats:
    """(whole axes, labels): each combination of the whole numbers is a *label*. A plain box has one, which is empty."""
    axes = [np.arange(low + 0.5, high) for low, high in zip(box.low[box.whole], box.high[box.whole], strict=True)]
    return grid_points(axes) if axes else np.empty((0, 1))


def label_indices(box: Box, points: Floats) -> Ints:
    """Each point's column in `labels_of`."""
    index = np.zeros(points.shape[1], int)
    for axis in np.flatnonzero(box.whole):
        count = round(box.high[axis] - box.low[axis])
        index = index * count + np.rint(points[axis] - box.low[axis] - 0.5).clip(0, count - 1).astype(int)
    return index


def label_name(box: Box, label: Floats) -> str:
    """As a formula would test for it: 'x[1] = 3'."""
    axes = ["x"] if box.dimension == 1 else [f"x[{axis}]" for axis in np.flatnonzero(box.whole)]
    return ", ".join(f"{axis} = {value:.0f}" for axis, value in zip(axes, label, strict=True))


class State(NamedTuple):
    name: str
    box: Box


@dataclass(frozen=True, eq=False)
class States(Domain):
    """Several boxes side by side. A point has its state's coordinates, then zeros, and last the state's index.

    If they are not `named`, there is one, and its points have no index: that is a lattice, seen as a system.
    """

    kind: ClassVar[str] = "states"
    states: tuple[State, ...]
    named: bool = True

    @classmethod
    def of(cls, states: list[State], named: bool = True) -> "States":
        ends = np.zeros((2, max(state.box.dimension for state in states) + named, len(states)))
        for index, (_, box) in enumerate(states):
            ends[:, : box.dimension, index] = box.low, box.high
            ends[:, len(ends[0]) - named :, index] = index
        return cls(ends[0].min(axis=1), ends[1].max(axis=1), tuple(states), named)

    @cached_property
    def names(self) -> list[str]:
        return [state.name for state in self.states]

    def index(self, name: str) -> int:
        if name not in self.names:
            raise InputError(f"there is no state '{name}'. {suggest(name, self.names)}")
        return self.names.index(name)

    def joined(self, index: int, points: Floats) -> Floats:
        """A state's own points as points of the system."""
        joined = np.zeros((self.dimension, points.shape[1]))
        joined[: len(points)] = points
        joined[self.dimension - self.named :] = index
        return joined

    def split(self, points: Floats) -> Iterator[tuple[int, Ints, Floats]]:
        """For each state that has some of the points: its index, which they are, and their own coordinates."""
        indices = np.rint(points[-1]).clip(0, len(self.states) - 1) if self.named else np.zeros(points.shape[1])
        for index in map(int, np.unique(indices)):
            chosen = np.flatnonzero(indices == index)
            yield index, chosen, points[: self.states[index].box.dimension, chosen]

    def contains(self, points: Floats) -> Mask:
        inside = np.zeros(points.shape[1], bool)
        for index, chosen, own in self.split(points):
            inside[chosen] = self.states[index].box.contains(own)
        return inside

    def nearest(self, points: Floats) -> Floats:
        nearest = np.empty_like(points)
        for index, chosen, own in self.split(points):
            nearest[:, chosen] = self.joined(index, self.states[index].box.nearest(own))
        return nearest

    def scatter(self, count: int) -> Floats:
        """An equal number in each state, and at least one."""
        each = -(-count // len(self.states))
        return np.hstack([self.joined(i, box.rounded(box.scatter(each))) for i, (_, box) in enumerate(self.states)])

    def rule(self, per_axis: int) -> Rule:
        rules = [box.rule(per_axis) if box.dimension else (np.empty((0, 1)), np.ones(1)) for _, box in self.states]
        nodes = [self.joined(index, own) for index, (own, _) in enumerate(rules)]
        return np.hstack(nodes), np.concatenate([weights for _, weights in rules])

    def reflect(self, points: Floats) -> tuple[Floats, Floats]:
        folded, direction = np.empty_like(points), np.ones_like(points)
        for index, chosen, own in self.split(points):
            inside, direction[: len(own), chosen] = self.states[index].box.reflect(own)
            folded[:, chosen] = self.joined(index, inside)
        return folded, direction

    def __str__(self) -> str:
        if not self.named:
            return str(self.states[0].box)
        return "; ".join(f"{name} on {box}" if box.dimension else f"{name} discrete" for name, box in self.states)
