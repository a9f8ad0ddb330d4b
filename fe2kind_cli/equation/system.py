"""A system as quadrature sees it: unknowns on boxes, and the terms that couple them.

Each label of each state is a *part*, and the kernel between two parts is a *block*. Most blocks are zero. Those of
one formula that differ only in their numbers are one term, and are evaluated together.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fe2kind_cli.arrays import Floats, Ints, Mask
from fe2kind_cli.equation.domains.base import Box
from fe2kind_cli.equation.domains.states import NOWHERE, State, States, label_indices, labels_of
from fe2kind_cli.equation.joined import Joined, Key
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.nonlinear import EVERYWHERE, Nonlinear
from fe2kind_cli.formula.graph import ZERO, Expr, constant, ordered, substitute, variable
from fe2kind_cli.formula.program import Program
from fe2kind_cli.formula.switches import Kind

FORCING = -1  # the source of a term of the forcing: a discrete state whose value is 1
_GATES = {"mul": slice(0, 2), "div": slice(0, 1), "where": slice(0, 3)}  # the arguments whose zero simplifies a node


@dataclass(frozen=True, eq=False)
class Unknown:
    """A state, with its whole-number axes told apart from the others."""

    index: int  # among the domain's states
    state: State
    labels: Floats  # (whole axes, labels)

    @cached_property
    def box(self) -> Box:
        """Of the continuous axes."""
        box = self.state.box
        return Box(box.low[~box.whole], box.high[~box.whole])

    @property
    def count(self) -> int:
        return int(self.labels.shape[1])

    @property
    def width(self) -> int:
        """The rows that its continuous coordinates take in an array. A discrete state has one, of zeros."""
        return max(1, self.box.dimension)

    def points(self, labels: Ints, x: Floats) -> Floats:
        """In the state's own coordinates, from each point's label and its continuous ones."""
        whole = self.state.box.whole
        points = np.empty((len(whole), len(labels)))
        points[whole], points[~whole] = self.labels[:, labels], x[: self.box.dimension]
        return points

    def continuous(self, points: Floats) -> Floats:
        """(width, n), from points in the state's own coordinates."""
        return points[~self.state.box.whole] if self.box.dimension else np.zeros((1, points.shape[1]))

    def renumbering(self, side: str) -> dict[Expr, Expr]:
        """From the state's own continuous axes to 0, 1, ..."""
        axes = np.flatnonzero(~self.state.box.whole).tolist()
        return {variable(side, axis): variable(side, place) for place, axis in enumerate(axes)}


SUPPLY = Unknown(FORCING, State("forcing", NOWHERE), np.empty((0, 1)))


@dataclass(frozen=True, eq=False)
class Term:
    """Blocks that share a formula. In `kernel`, x holds the target's continuous coordinates and then the constants."""

    target: int
    source: int
    rows: Ints  # (blocks,): the target's label in each
    columns: Ints  # the source's
    constants: Floats  # (constants, blocks): what the labels make of the formula's parts that depend on them alone
    kernel: Kernel
    widths: tuple[int, int]  # of the target and of the source
    integral: int = 0  # in a nonlinear equation, the one whose kernel it is a part of

    def at(self, x: Floats, blocks: Ints) -> Floats:
        """The kernel's x, for continuous coordinates (width, n) and a block for each."""
        return np.vstack([x, self.constants[:, blocks]])

    def everywhere(self, x: Floats) -> Floats:
        """The same for all the points in every block, block by block."""
        count = len(self.rows)
        return self.at(np.tile(x, count), np.repeat(np.arange(count), x.shape[1]))

    def _slots(self, width: int) -> list[Expr]:
        return [variable("x", width + index) for index in range(len(self.constants))]

    def _rewritten(self, replacements: dict[Expr, Expr], dimension: int) -> Kernel:
        hints = tuple(substitute(hint, replacements) for hint in self.kernel.hints)
        return Kernel(substitute(self.kernel.source, replacements), dimension, hints)

    @cached_property
    def turned(self) -> Kernel:
        """With the target's coordinates in y, and the source's before the constants in x."""
        target, source = self.widths
        if target == source and not len(self.constants):
            return self.kernel.transposed
        swap = {variable("x", axis): variable("y", axis) for axis in range(target)}
        swap |= {variable("y", axis): variable("x", axis) for axis in range(source)}
        return self._rewritten(swap | dict(zip(self._slots(target), self._slots(source), strict=True)), target)

    def block(self, index: int) -> Kernel:
        """One of the blocks, as a plain kernel."""
        if not len(self.constants):
            return self.kernel
        values = map(constant, self.constants[:, index])
        return self._rewritten(dict(zip(self._slots(self.widths[0]), values, strict=True)), self.widths[0])

    def take(self, chosen: Mask) -> "Term":
        return replace(self, rows=self.rows[chosen], columns=self.columns[chosen], constants=self.constants[:, chosen])


def _parts_in_labels(root: Expr, labels: set[Expr]) -> tuple[list[Expr], set[Expr]]:
    """The largest parts of an expression that depend on the labels alone, and those of them that gate the rest."""
    alone, nodes = set(labels), ordered([root])
    for node in nodes:
        if node.args and node.op != "complex" and all(arg in alone or not arg.depends for arg in node.args):
            alone.add(node)
    outer = ordered([root], lambda node: node not in alone)
    gates = {arg for node in outer if node not in alone for arg in node.args[_GATES.get(node.op, slice(0))]}
    return [node for node in outer if node in alone], gates | {root}


def _label_coordinates(unknown: Unknown, shape: tuple[int, int]) -> dict[int, Floats]:
    axes = np.flatnonzero(unknown.state.box.whole).tolist()
    return {axis: values.reshape(shape) for axis, values in zip(axes, unknown.labels, strict=True)}


def terms_of(block: Kernel, target: Unknown, source: Unknown) -> list[Term]:
    """A term for each way in which the labels switch parts of the formula off, but none where nothing is left."""
    at_x, at_y = _label_coordinates(target, (-1, 1)), _label_coordinates(source, (1, -1))
    labels = {variable("x", axis) for axis in at_x} | {variable("y", axis) for axis in at_y}
    parts, gates = _parts_in_labels(block.source, labels)
    tables = [np.broadcast_to(values, (target.count, source.count)).ravel() for values in Program(parts)(at_x, at_y)]
    patterns = np.zeros(target.count * source.count, int)
    for part, table in zip(parts, tables, strict=True):
        if part in gates:
            patterns = np.unique(2 * patterns + (table == 0), return_inverse=True)[1]
    terms, renumbering = [], target.renumbering("x") | source.renumbering("y")
    hints = tuple(substitute(hint, renumbering) for hint in block.hints)
    for pattern in range(patterns.max() + 1):
        blocks = np.flatnonzero(patterns == pattern)
        values = {part: table[blocks] for part, table in zip(parts, tables, strict=True)}
        uniform = {part: constant(one[0]) for part, one in values.items() if (one == one[0]).all()}
        slots = {
            part: variable("x", target.width + slot) for slot, part in enumerate(p for p in parts if p not in uniform)
        }
        expression = substitute(block.source, renumbering | uniform | slots)
        if expression is not ZERO:
            constants = np.reshape([values[part] for part in slots], (len(slots), len(blocks)))
            is_unchanged = expression is block.source and source.width == block.dimension
            kernel = block if is_unchanged else Kernel(expression, source.width, hints)
            widths = target.width, source.width
            terms.append(Term(target.index, source.index, *np.divmod(blocks, source.count), constants, kernel, widths))
    return terms


def blocks_of(function: Kernel, sides: int) -> dict[Key, Kernel]:
    """The formulas of a kernel, which has two sides, or of a forcing, by their states."""
    return function.blocks if isinstance(function, Joined) else {(0,) * sides: function}


@dataclass(frozen=True, eq=False)
class System:
    domain: States
    unknowns: list[Unknown]
    terms: list[Term]  # of the kernel
    supplies: list[Term]  # of the forcing

    @classmethod
    def of(cls, domain: States, kernel: Kernel, forcing: Kernel | None) -> "System":
        unknowns = [Unknown(index, state, labels_of(state.box)) for index, state in enumerate(domain.states)]
        terms = [t for (a, b), block in blocks_of(kernel, 2).items() for t in terms_of(block, unknowns[a], unknowns[b])]
        forcings = {} if forcing is None else blocks_of(forcing, 1)
        supplies = [term for (a,), block in forcings.items() for term in terms_of(block, unknowns[a], SUPPLY)]
        return cls(domain, unknowns, terms, supplies)

    def with_integrals(self, nonlinear: Nonlinear) -> "System":
        """With the terms of each integral that depends on x kept apart, since each has a density of its own."""
        terms = [
            replace(term, integral=index)
            for index, one in enumerate(nonlinear.integrals)
            if one.target != EVERYWHERE
            for term in terms_of(one.frozen, self.unknowns[one.target], self.unknowns[one.source])
        ]
        return replace(self, terms=terms)

    @property
    def dimension(self) -> int:
        """The most continuous axes that a state has."""
        return max(unknown.box.dimension for unknown in self.unknowns)

    @property
    def has_breaks(self) -> bool:
        return any(kind >= Kind.BREAK for term in self.terms + self.supplies for kind in term.kernel.switches.values())

    @cached_property
    def first_parts(self) -> Ints:
        """Parts are numbered state by state: where each state's numbers begin, and last their count."""
        return np.cumsum([0, *(unknown.count for unknown in self.unknowns)])

    def source_of(self, term: Term) -> Unknown:
        return SUPPLY if term.source == FORCING else self.unknowns[term.source]

    @cached_property
    def into(self) -> list[list[Term]]:
        """For each state, the terms of its equation, with those of the forcing."""
        found: list[list[Term]] = [[] for _ in self.unknowns]
        for term in self.supplies + self.terms:
            found[term.target].append(term)
        return found

    @cached_property
    def out_of(self) -> list[list[Term]]:
        """For each state, the terms that integrate it."""
        found: list[list[Term]] = [[] for _ in self.unknowns]
        for term in self.terms:
            found[term.source].append(term)
        return found

    def joined(self, state: int, labels: Ints, x: Floats) -> Floats:
        """Points of the domain, from a state's labels and continuous coordinates."""
        unknown = self.unknowns[state]
        return self.domain.joined(unknown.index, unknown.points(labels, x))

    def located(self, points: Floats) -> Iterator[tuple[int, Ints, Ints, Floats]]:
        """Sort points of the domain by their states.

        Gives for each state that has some: its index, which they are, their labels, and their continuous coordinates.
        """
        for state, chosen, own in self.domain.split(points):
            unknown = self.unknowns[state]
            yield state, chosen, label_indices(unknown.state.box, own), unknown.continuous(own)

    def coupling_only(self, kept: Mask) -> "System":
        """Without the blocks that lead into or out of any other part."""
        first, terms = self.first_parts, []
        for term in self.terms:
            chosen = kept[first[term.target] + term.rows] & kept[first[term.source] + term.columns]
            terms += [term if chosen.all() else term.take(chosen)] if chosen.any() else []
        return replace(self, terms=terms)

    def restricted(self, kept: Mask) -> "System":
        """The eigenproblem of some parts by themselves, with states and labels numbered anew."""
        by_state = np.split(kept, self.first_parts[1:-1])
        states = np.cumsum([one.any() for one in by_state]) - 1
        unknowns = [replace(u, labels=u.labels[:, one]) for u, one in zip(self.unknowns, by_state, strict=True)]
        terms = [
            replace(
                term,
                target=int(states[term.target]),
                source=int(states[term.source]),
                rows=np.cumsum(by_state[term.target])[term.rows] - 1,
                columns=np.cumsum(by_state[term.source])[term.columns] - 1,
            )
            for term in self.coupling_only(kept).terms
        ]
        return System(self.domain, [unknown for unknown in unknowns if unknown.count], terms, [])
