"""Climb a ladder of Gauss rules, until two neighbours agree and the guard finds that they see the whole formula.

Each set of parameters climbs by itself. One that reaches the top without that is left to a single solve.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats, Ints, Mask
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.formula.graph import ON_PARAMETERS, ordered
from fe2kind_cli.formula.program import Program
from fe2kind_cli.problems.template import Template
from fe2kind_cli.questions.quantities import Quantities
from fe2kind_cli.solvers.nystrom.batches.guard import Guard, UnbatchableError
from fe2kind_cli.solvers.nystrom.batches.readings import Read, Reader, moments
from fe2kind_cli.solvers.nystrom.batches.rules import Formulas, Stack

_FEWEST, _GROWTH = 12, 1.2  # nodes on the lowest rung, and their ratio from one to the next
_RUNGS = {False: 17, True: 10}  # by whether rows are split at the diagonal: up to 266 nodes, or 74
_FIRST_REACH, _WIDENING = 1.25, 1.08  # an infinite end is cut this many windows out, and further on each rung
_SAFETY = 3.0  # the finer rule's error is about a tenth of the gap, where the guard passes
_ROUNDING = 16 * np.finfo(float).eps  # of a solve that magnifies nothing
_CHECKS = 9  # points at which the two rules' solutions are compared, where only quantities are wanted
_INSIDE = 1e-13  # of the interval: the end probes, since a formula may break on a wall itself
_FAR = 0.02 * (1.5 ** np.arange(52) - 1)  # in windows past an end, out to 2e7
_ENTRIES = 1 << 19  # of the matrices of one stack: enough to hide Python's overhead, during which other threads wait


class Batch(NamedTuple):
    """Solutions that have met the tolerance. Arrays have a column for each, and a row for each quantity."""

    indices: Ints  # among the sets that were given
    answers: Floats
    errors: Floats
    eigenvalues: Floats  # (2, sets): the value and its error
    moments: Floats  # (2, 3, sets): the same of the mass, the mean and the variance
    relative_errors: Floats  # of u
    stack: Stack  # the finer rule's, which also has the sets that did not pass
    rows: Ints  # in the stack
    found: Floats | None = None  # (2, sets): the parameter of `find`, and its error

    def only(self, chosen: Mask) -> "Batch":
        fields: list[Any] = [one[..., chosen] if isinstance(one, np.ndarray) else one for one in self]
        return Batch(*fields)


class Ladder:
    """Raises UnbatchableError. `window` is that of the solution at the parameters' own values."""

    def __init__(self, template: Template, quantities: Quantities, window: Sequence[float], tolerance: float) -> None:
        own = template.own
        if own.modes > 1 or own.explained or own.spectrum not in ("largest", "largest-real"):
            raise UnbatchableError
        self.template, self.reader = template, Reader(quantities)
        self._window, self._tolerance = np.array(window), tolerance
        sources = [template.kernel, *filter(None, [template.forcing])]
        self._guard, self._is_open = Guard(sources), np.isinf([own.domain.low[0], own.domain.high[0]])
        self.is_split = self._guard.breaks_on_diagonal
        if self.is_split and self._is_open.any():
            raise UnbatchableError
        kernel, forcing = Kernel(template.kernel, 1).expression, None
        if template.forcing is not None:
            kernel, forcing = template.lam * kernel, Kernel(template.forcing, 1).expression
        self._formulas = Formulas(kernel, forcing, self.is_split, own.normalize == "mass")
        self._ends = Program(template.ends)
        constants = ordered([template.lam, *self.reader.formulas])
        self._others = Guard(node for node in constants if node.depends == ON_PARAMETERS)

    @property
    def rungs(self) -> range:
        return range(_RUNGS[self.is_split])

    @staticmethod
    def _count(rung: int) -> int:
        return round(_FEWEST * _GROWTH**rung)

    def _ends_of(self, p: Floats, rung: int) -> Floats:
        """(2, sets or 1, 1): the domain, with each infinite end cut."""
        ends = [np.reshape(end, (-1, 1)) for end in self._ends(p=p[..., 0])]
        middle = np.mean(self._window) if self._is_open.all() else self._window[self._is_open.argmin()]
        for side in np.flatnonzero(self._is_open):
            ends[side] = np.full((1, 1), middle + (self._window[side] - middle) * _FIRST_REACH * _WIDENING**rung)
        return np.array(np.broadcast_arrays(*ends))

    def _beyond(self, ends: Floats) -> list[Floats]:
        """For each infinite end, points (sets or 1, count) from there outwards."""
        return [ends[side] + (2 * side - 1) * (ends[1] - ends[0]) * _FAR for side in np.flatnonzero(self._is_open)]

    def _is_seen(self, p: Floats, rung: int) -> Mask:
        """(sets,): whether the rung's finer rule can see all of the formulas, inside its ends and past them."""
        ends = self._ends_of(p, rung + 1)
        probes = ends[0] + (ends[1] - ends[0]) * np.linspace(
            _INSIDE, 1 - _INSIDE, round(self._count(rung + 1) / np.pi) + 2
        )
        found = np.ones(p.shape[1], bool) & (ends[0] < ends[1])[:, 0]
        for guard in (self._guard, self.reader.guard):
            found &= guard.resolves(p, probes)
            for far in self._beyond(ends):
                found &= guard.sees_nothing_beyond(p, probes, far)
        return np.asarray(found)

    def _tails(self, stack: Stack, ends: Floats, checks: Floats) -> tuple[Floats, tuple[Floats, Floats, Floats] | None]:
        """The relative error from cutting infinite ends, and the far points with their weights and u there.

        It holds the second moment of what is cut off, and what that would add to u inside.
        """
        if not (sides := self._beyond(ends)):
            return np.zeros(len(stack.u)), None
        x, weights = np.hstack([far[:, :-1] for far in sides]), np.hstack([np.abs(np.diff(far)) for far in sides])
        u, read = stack.at(x), moments(stack)
        masses = np.abs(u) * weights
        lost = (masses * (1 + (x - read.values[1, :, None]) ** 2 / read.sizes[2, :, None])).sum(axis=1) / read.sizes[0]
        returned = np.abs(stack.kernel(checks[:, :, None], x[:, None, :])) @ (stack.factors * masses)[..., None]
        farthest = np.hstack([far[:, -1:] for far in sides])[:, None, :]
        can_stay = stack.kernel(farthest, farthest).any(axis=(1, 2))  # as a random walk can, with a spectrum of its own
        errors = lost + stack.gains * returned.max(axis=(1, 2)) / np.abs(stack.u).max(axis=1)
        return np.where(can_stay, np.inf, errors), (x, weights, u)

    def _compared(self, p: Floats, indices: Ints, rung: int, everywhere: bool, margin: float) -> Batch:
        """Solve the sets on one rung's rule and on the next, and keep those whose errors meet the tolerance.

        1. The gap of u is its largest change between the two rules at some points, or that of the eigenvalue.
        2. Its error is a few times that gap, with rounding and the cut tails added.
        3. A quantity's error is the larger of a few times its own gap, and the error of u times the quantity's size.
           Its own gap alone can be small by chance.

        p: (parameters, sets, 1, 1). indices: (sets,), their numbers among all the sets.
        """
        inner, outer = self._ends_of(p, rung), self._ends_of(p, rung + 1)
        coarse = Stack(self._formulas, p, inner[0], inner[1], self._count(rung))
        fine = Stack(self._formulas, p, outer[0], outer[1], self._count(rung + 1))
        checks = inner[0] + (inner[1] - inner[0]) * np.linspace(0, 1, self._count(rung) if everywhere else _CHECKS)
        gaps = np.abs(fine.at(checks) - coarse.at(checks)).max(axis=1) / np.abs(fine.u).max(axis=1)
        gaps = np.maximum(gaps, np.abs(fine.factors / coarse.factors - 1)[:, 0])
        tails, far = self._tails(fine, outer, checks)
        relative = _SAFETY * gaps + (_ROUNDING + fine.noise()) * fine.gains + tails

        def errors_of(better: Read, worse: Read) -> Floats:
            return np.asarray(np.maximum(_SAFETY * np.abs(better.values - worse.values), relative * better.sizes))

        read = self.reader.functionals(fine, p[..., 0], inner, far)
        rough = self.reader.functionals(coarse, p[..., 0], inner, None)
        answers, errors = self.reader.answers(read, errors_of(read, rough), p[..., 0])
        wanted = self._tolerance / margin
        rows = np.flatnonzero((relative <= wanted) & (errors <= 2 * wanted * answers.sizes).all(axis=0))
        eigenvalues, measured = 1 / fine.factors[:, 0], moments(fine)
        numbers = [answers.values, errors, np.array([eigenvalues, relative * eigenvalues])]
        numbers += [np.array([measured.values, errors_of(measured, moments(coarse))]), relative]
        found, found_errors, with_errors, all_moments, of_u = (one[..., rows] for one in numbers)
        return Batch(indices[rows], found, found_errors, with_errors, all_moments, of_u, fine, rows)

    def on_rung(self, values: Floats, rung: int, everywhere: bool = False, margin: float = 1.0) -> Iterator[Batch]:
        """Those of the sets (sets, parameters) that one rung solves, with the tolerance divided by the margin."""
        with np.errstate(all="ignore"):
            p = np.ascontiguousarray(values.T)[:, :, None, None]
            is_admitted = self._guard.admits(p) & self.reader.guard.admits(p) & self._others.admits(p)
            seen = np.flatnonzero(is_admitted & self._is_seen(p, rung))
        size = max(1, _ENTRIES // self._count(rung + 1) ** 2)
        for start in range(0, len(seen), size):
            indices = seen[start : start + size]
            with np.errstate(all="ignore"):
                batch = self._compared(p[:, indices], indices, rung, everywhere, margin)
            yield batch

    def climb(self, values: Floats, first: int, everywhere: bool = False) -> Iterator[Batch]:
        """`everywhere`: the error must hold for u at any point, and not only for the quantities."""
        is_left = np.ones(len(values), bool)
        for rung in self.rungs[first:]:
            if not len(left := np.flatnonzero(is_left)):
                return
            for batch in self.on_rung(values[left], rung, everywhere):
                is_left[left[batch.indices]] = False
                yield batch._replace(indices=left[batch.indices])
