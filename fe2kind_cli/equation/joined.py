"""The kernel or the forcing of a system with named states, as one function on all of them."""

from functools import cached_property

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.formula.graph import Expr, apply, total, variable
from fe2kind_cli.formula.program import Coordinates

Key = tuple[int, ...]  # the state of x and that of y; of a forcing, that of x alone


def _only_in(key: Key, expression: Expr, axis: int) -> Expr:
    for side, state in zip("xy", key, strict=False):
        expression = apply("where", apply("zero", variable(side, axis) - state), expression, 0.0)
    return expression


class Joined(Kernel):
    """The last coordinate of a point is its state. A block that is left out is 0."""

    def __init__(self, blocks: dict[Key, Kernel], dimension: int) -> None:
        super().__init__(total(_only_in(key, block.source, dimension - 1) for key, block in blocks.items()), dimension)
        self.blocks = blocks

    @cached_property
    def is_complex(self) -> bool:
        return any(block.is_complex for block in self.blocks.values())

    def __call__(self, x: Coordinates, y: Coordinates = ()) -> Floats:
        """Each block is evaluated at its own points only."""
        coordinates = np.array(np.broadcast_arrays(*x, *y))
        sides = coordinates.reshape(len(coordinates) // self.dimension, self.dimension, -1)
        keys, groups = np.unique(np.rint(sides[:, -1]).astype(int), axis=1, return_inverse=True)
        values: Floats = np.zeros(sides.shape[2], self.dtype)
        for group, key in enumerate(keys.T.tolist()):
            block = self.blocks.get(tuple(key)) or self.blocks.get(tuple(key[:1]))
            if block is not None:
                chosen = np.flatnonzero(groups == group)
                values[chosen] = block(*sides[:, :, chosen])
        return values.reshape(coordinates.shape[1:])

    @cached_property
    def transposed(self) -> "Joined":
        return Joined({key[::-1]: block.transposed for key, block in self.blocks.items()}, self.dimension)
