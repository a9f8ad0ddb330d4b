"""Where each state of a system lives: the peaks of its own terms, and where the other states' peaks are sent."""

from collections import deque
from functools import partial

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.equation.domains.base import Box
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.probing.landmarks import Landmark, blind_guess, find_landmarks, find_peaks
from fe2kind_cli.equation.system import FORCING, System, Term, Unknown

# Blocks of a term that are searched. On an interval the audit finds the rest; it cannot see far out or on a grid.
_SEARCHED = {True: 2, False: 12}
_MOST_MARKS = 24  # for each state
_GENERATIONS = 12  # that a landmark is followed for: the refinement follows a solution that drifts further
# A landmark adds nothing if it is within so many widths of another, and has a width within this factor of its.
_NEAR, _ALIKE = 3.0, 4.0


def evenly(indices: Ints, most: int) -> Ints:
    """At most so many of them, with the first and the last."""
    return indices if len(indices) <= most else indices[np.linspace(0, len(indices) - 1, most).round().astype(int)]


def _is_interval(unknown: Unknown) -> bool:
    return unknown.box.dimension == 1 and unknown.box.bounded


def _is_like(new: Landmark, old: Landmark) -> bool:
    is_near = np.abs(new.centre - old.centre) < _NEAR * np.minimum(new.width, old.width)
    return bool((is_near & (np.abs(np.log(new.width / old.width)) < np.log(_ALIKE))).all())


def _heights(kernel: Kernel, y: Floats, x: Floats) -> Floats:
    return kernel.log(x, y[:, None])


def _images(term: Term, target: Unknown, y: Floats) -> list[Landmark]:
    found = []
    for index in evenly(np.arange(len(term.rows)), _SEARCHED[_is_interval(target)]):
        block = term.block(index)
        start = target.box.clip(y) if len(y) == target.box.dimension else blind_guess(target.box).centre
        for part in block.branches if target.box.dimension > 1 else [block]:
            found += find_peaks(partial(_heights, part, y), target.box, start)
    return found


def _own_marks(term: Term, unknown: Unknown) -> list[Landmark]:
    """Of a term that leads from a state to itself: where its blocks hold a point at rest."""
    staying = np.flatnonzero(term.rows == term.columns)
    blocks = evenly(staying if len(staying) else np.arange(len(term.rows)), _SEARCHED[_is_interval(unknown)])
    return [mark for index in blocks for mark in find_landmarks(term.block(index), None, unknown.box)]


class _Search:
    """A breadth-first search through the terms: each new landmark of a state is sent on to the states that it feeds."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.marks: list[list[Landmark]] = [[] for _ in system.unknowns]
        self._waiting: deque[tuple[int, Floats, int]] = deque()  # a state, a point in it, and its generation
        self._out: dict[int, list[Term]] = {}
        for term in system.supplies + system.terms:
            target = system.unknowns[term.target]
            if target.box.dimension and (not _is_interval(target) or not system.source_of(term).box.dimension):
                self._out.setdefault(term.source, []).append(term)

    def add(self, state: int, found: list[Landmark], generation: int) -> None:
        marks = self.marks[state]
        for mark in found:
            if len(marks) < _MOST_MARKS and not any(_is_like(mark, old) for old in marks):
                marks.append(mark)
                self._waiting.append((state, mark.centre, generation))

    def start_from(self, state: int) -> None:
        """A discrete state, or the forcing."""
        self._waiting.append((state, np.zeros(1), 0))

    def follow(self) -> None:
        while self._waiting:
            state, y, generation = self._waiting.popleft()
            for term in self._out.get(state, ()):
                if generation < _GENERATIONS or not self.marks[term.target]:
                    self.add(term.target, _images(term, self._system.unknowns[term.target], y), generation + 1)


def find_places(system: System) -> list[list[Landmark]]:
    """Each state's landmarks. A discrete state has none, and any other at least a guess."""
    search = _Search(system)
    with np.errstate(all="ignore"):
        for state in (FORCING, *(i for i, unknown in enumerate(system.unknowns) if not unknown.box.dimension)):
            search.start_from(state)
        search.follow()
        for term in system.terms:
            if term.target == term.source and system.unknowns[term.target].box.dimension:
                search.add(term.target, _own_marks(term, system.unknowns[term.target]), 0)
        for state, unknown in enumerate(system.unknowns):
            search.follow()
            if unknown.box.dimension and not search.marks[state]:
                search.add(state, [blind_guess(unknown.box)], 0)
        search.follow()
    return search.marks


def region_around(box: Box, marks: list[Landmark], widths: float) -> Box:
    """The box, with each infinite end cut this many widths past the landmarks."""
    if box.bounded:
        return box
    lowest = np.min([mark.centre - widths * mark.width for mark in marks], axis=0)
    highest = np.max([mark.centre + widths * mark.width for mark in marks], axis=0)
    return Box(np.where(np.isinf(box.low), lowest, box.low), np.where(np.isinf(box.high), highest, box.high))
