"""The quantities of `report`, read off a stack of solutions."""

from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.formula.graph import ON_Y, Expr, ordered
from fe2kind_cli.formula.program import Program
from fe2kind_cli.questions.fields import U, stand_in
from fe2kind_cli.questions.quantities import Quantities
from fe2kind_cli.questions.scope import FIRST_SLOT, FunctionalKind
from fe2kind_cli.solvers.nystrom.batches.guard import Guard, UnbatchableError
from fe2kind_cli.solvers.nystrom.batches.rules import Stack

_STEP = 1e-6  # of a functional's size, for the slope of a quantity by it


class Read(NamedTuple):
    """Each is (sets,), or has such rows."""

    values: Floats
    sizes: Floats  # what the values would be if nothing in them cancelled


def moments(stack: Stack) -> Read:
    """The mass, the mean and the variance."""
    masses, magnitudes = stack.masses, np.abs(stack.masses)
    mass, size = masses.sum(axis=1), magnitudes.sum(axis=1)
    mean = (masses * stack.nodes).sum(axis=1) / mass
    squares = (stack.nodes - mean[:, None]) ** 2
    variance, spread = (masses * squares).sum(axis=1) / mass, (magnitudes * squares).sum(axis=1) / np.abs(mass)
    sizes = [size, np.sqrt(spread * size / np.abs(mass)) + 1e-3 * np.abs(mean), spread + np.abs(variance * size / mass)]
    return Read(np.array([mass, mean, variance]), np.array(sizes))


_MOMENTS = (FunctionalKind.MASS, FunctionalKind.MEAN, FunctionalKind.VARIANCE)


class Reader:
    """Raises UnbatchableError for a quantity that only a single solve can give."""

    def __init__(self, quantities: Quantities) -> None:
        graphs = quantities.usual
        self.names, self._functionals = list(graphs.outputs), graphs.functionals
        if quantities.uses_left or any(one.kind is FunctionalKind.ROOT for one in self._functionals):
            raise UnbatchableError
        self.guard = Guard(quantities.integrands)
        if any(argument.depends & ON_Y for argument in self.guard.arguments):  # it holds u, which has no probes
            raise UnbatchableError
        self.formulas: list[Expr] = [*graphs.outputs.values(), *(a for one in self._functionals for a in one.arguments)]
        if any(node.op in ("complex", "call") for node in ordered(self.formulas)):
            raise UnbatchableError
        self._arguments = [Program(one.arguments) for one in self._functionals]
        self._outputs = Program(graphs.outputs.values())

    @staticmethod
    def _slots(values: list[Floats]) -> dict[int, Floats]:
        return {stand_in(FIRST_SLOT + index)[0].value: value[:, None] for index, value in enumerate(values)}

    def functionals(self, stack: Stack, p: Floats, ends: Floats, far: tuple[Floats, Floats, Floats] | None) -> Read:
        """p: (parameters, sets, 1); ends: (2, sets or 1, 1), outside which a point has no value.

        far: points past the window, their weights, and u there. An integral with a share out there has no value.
        """
        values: list[Floats] = []
        sizes: list[Floats] = []
        for functional, program in zip(self._functionals, self._arguments, strict=True):
            y = self._slots(values)
            if functional.kind is FunctionalKind.VALUE:
                x = np.reshape(program(y=y, p=p)[0], (-1, 1))
                value = np.where((ends[0] <= x) & (x <= ends[1]), stack.at(x), np.nan)[:, 0]
                size = np.abs(stack.u).max(axis=1)
            elif functional.kind is FunctionalKind.INTEGRAL:
                terms = program([stack.nodes], y | {U[0].value: stack.u}, p=p)[0] * stack.weights + 0 * stack.u
                value, size = terms.sum(axis=1), np.abs(terms).sum(axis=1)
                if far is not None:
                    tail = (np.abs(program([far[0]], y | {U[0].value: far[2]}, p=p)[0]) * far[1]).sum(axis=1)
                    value = np.where(tail <= np.finfo(float).eps * size, value, np.nan)
            elif functional.kind is FunctionalKind.EIGENVALUE:
                value = size = 1 / stack.factors[:, 0]
            else:
                value, size = (rows[_MOMENTS.index(functional.kind)] for rows in moments(stack))
            values.append(value)
            sizes.append(size)
        return Read(*(np.reshape(rows, (len(rows), len(stack.u))) for rows in (values, sizes)))

    def _of(self, functionals: Floats, p: Floats) -> Floats:
        found = np.empty((len(self.names), p.shape[1], 1))
        for row, value in enumerate(self._outputs(y=self._slots(list(functionals)), p=p)):
            found[row] = value
        return found[..., 0]

    def answers(self, functionals: Read, errors: Floats, p: Floats) -> tuple[Read, Floats]:
        """The quantities, and their errors: the sum of each functional's, times the slope by it."""
        values = self._of(functionals.values, p)
        sizes, total = np.zeros(values.shape), 4e-16 * np.abs(values)
        for index, size in enumerate(functionals.sizes):
            moved, step = functionals.values.copy(), _STEP * (np.abs(functionals.values[index]) + _STEP * size)
            moved[index] += step
            slopes = np.abs(self._of(moved, p) - values) / step
            sizes += slopes * size
            total += slopes * errors[index]
        return Read(values, np.maximum(sizes, np.abs(values))), total
