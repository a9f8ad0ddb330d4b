"""The first eigenpair of a positive operator in blocks, by inverse iteration from above.

No eigenvalue is nearer than Perron's to a shift above it. So a cycle of ages, whose eigenvalues all have one magnitude
and stall any method of powers, is no harder than anything else.
"""

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.operators.base import Operator
from fe2kind_cli.operators.blocks import BlockMatrix, Elimination

_FIRST_MARGIN, _MARGIN_GROWTH = 2e-4, 16.0  # of a shift above the eigenvalue that coarser nodes gave
_APPROACH = 0.1  # each shift keeps this share of its distance from the estimate
_STEPS = 3  # of inverse iteration at each shift: they cost little beside its LU
_SHIFTS = 60  # enough to bisect over the whole range of floats
_NEAR = 1e-6  # with this residual the quotient has about twelve digits, and the last shift can be put beside it
_LAST_MARGIN = 1e-10  # of the last shift above the eigenvalue: each step then gains ten digits


class _Iteration:
    def __init__(self, operator: Operator) -> None:
        assert isinstance(operator.matrix, BlockMatrix)
        self._operator, self._matrix = operator, operator.matrix
        self._starts = np.unique(np.concatenate([[0], *(stack.rows for stack in self._matrix.stacks)]))
        self.right, self.left = np.ones(operator.size), operator.weights

    def _at(self, shift: float) -> Elimination:
        return self._matrix.eliminated(1 / shift, self._operator.work)

    def is_above(self, shift: float) -> bool:
        """Whether a shift lies above the first eigenvalue.

        If it does, Neumann's series converges, so a positive forcing has a positive solution. If not, the solution is
        negative in some block.
        """
        masses = self._operator.weights * self._at(shift).solve(np.ones(self._operator.size))
        signed, sizes = (np.add.reduceat(part, self._starts) for part in (masses, np.abs(masses)))
        return bool((signed > -sizes / 2).all())

    def steps(self, shift: float) -> tuple[float, float]:
        """Take some steps of inverse iteration. Gives the two-sided Rayleigh quotient and the relative residual."""
        elimination = self._at(shift)
        for _ in range(_STEPS):
            right, left = elimination.solve(self.right), elimination.solve(self.left, transposed=True)
            self.right, self.left = right / right[np.abs(right).argmax()], left / left[np.abs(left).argmax()]
        image = self._operator.apply(self.right)
        value = float(self.left @ image / (self.left @ self.right))
        return value, float(np.abs(image / value - self.right).max())


def perron_pair(operator: Operator) -> tuple[float, Floats, Floats]:
    """The first eigenvalue, with its right and its left vector.

    1. Bracket it: the largest row sum lies above, and so does a shift a little over what coarser nodes gave.
    2. Iterate with the upper end as the shift, and move that towards the Rayleigh quotient.
    3. A shift that turns out to lie below becomes the lower end, so the iteration never finds another eigenvalue.
    4. Once the residual is small, finish with a shift just above the quotient.
    """
    iteration, below, margin = _Iteration(operator), 0.0, _FIRST_MARGIN
    above = 2 * float((operator.magnitudes @ iteration.right).max())
    if not above > 0:
        return 0.0, iteration.right, iteration.left
    while operator.expected and (shift := operator.expected * (1 + margin)) < above:
        below, above = (below, shift) if iteration.is_above(shift) else (shift, above)
        margin *= _MARGIN_GROWTH
    value, residual = iteration.steps(above)
    for _ in range(_SHIFTS):
        if residual < _NEAR:
            break
        shift = value + _APPROACH * (above - value)
        if not below < shift < above:
            shift = float(np.sqrt(below * above)) or _APPROACH * above
        if iteration.is_above(shift):
            above = shift
            value, residual = iteration.steps(above)
        else:
            below = shift
    return (
        iteration.steps(value * (1 + _LAST_MARGIN) if residual < _NEAR else above)[0],
        iteration.right,
        iteration.left,
    )
