"""Build the sparse matrix of a narrow kernel on a grid, without looking at every pair of nodes.

The nodes are grouped in tiles. For a bump that falls like a Gaussian, the root of twice the fall of its logarithm is a
distance, and nearly linear. Its value and its slopes at the centres of two tiles so bound it over all their pairs.
"""

from typing import Any

import numpy as np

from fe2kind_cli.arrays import Floats, Ints, Mask
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.operators.costs import TooLargeError
from fe2kind_cli.quadrature.grids import Grid
from fe2kind_cli.work import Work

_SIDE = {1: 48, 2: 7, 3: 4, 4: 3, 5: 2}  # nodes along a tile, by dimension: about 50 in all
_BLOCK = 1 << 16  # pairs at a time
_MARGIN = 1.0  # in standard deviations, for the curvature that the slopes do not see
_MOST_ENTRIES = 8e7  # about a gigabyte


class Tiles:
    """A grid's nodes in small cubes. `labels` (n,) has each node's tile, and `sizes` each tile's count of nodes."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        cells = grid.indices // _SIDE[len(grid.axes)]
        numbers = np.ravel_multi_index(tuple(cells), tuple(cells.max(axis=1) + 1))
        self.labels = np.unique(numbers, return_inverse=True)[1]
        self.sizes = np.bincount(self.labels)
        self._order = np.argsort(self.labels, kind="stable")
        self._starts = np.concatenate([[0], np.cumsum(self.sizes)])

    def members(self, tile: int) -> Ints:
        return self._order[self._starts[tile] : self._starts[tile + 1]]

    def _stencil(self) -> list[Floats]:
        """Each tile's centre, then the middles of its faces, two for each axis."""
        z = self._grid.coordinates[:, self._order]
        low, high = (ufunc.reduceat(z, self._starts[:-1], axis=1) for ufunc in (np.minimum, np.maximum))
        centre, axes = (low + high) / 2, np.eye(len(z), dtype=bool)[:, :, None]
        return [
            self._grid.frame @ z for z in (centre, *(np.where(on, end, centre) for on in axes for end in (low, high)))
        ]

    def pairs(self, kernel: Kernel, dropped: float, work: Work) -> Mask:
        """(tiles, tiles): those in which some term of the kernel may reach `dropped` times its top in the row.

        For each term, the distance in standard deviations is taken between the tiles' centres. Moving x or y to each
        face shows how much nearer two nodes can be. A pair is left out if it is still far after all those moves.
        """
        centre, *faces = self._stencil()
        count = centre.shape[1]
        kept = np.zeros((count, count), bool)
        work.operations(sum(count**2 * (2 * len(faces) + 1) * (part.program.cost + 12) for part in kernel.branches))
        if work.left < 0:
            raise TooLargeError
        for rows in np.array_split(np.arange(count), 1 + count**2 * len(faces) // (8 * _BLOCK)):
            sides = [(centre, centre)] + [(face, centre) for face in faces] + [(centre, face) for face in faces]
            for branch in kernel.branches:
                heights = np.array([branch.log(x[:, rows, None], y[:, None, :]) for x, y in sides])
                top = heights.max(axis=(0, 2))[:, None]
                distances = np.sqrt(2 * (top - heights))
                slack = np.abs(distances[1:] - distances[0]).reshape(len(faces), 2, len(rows), count).max(axis=1)
                is_far = distances[0] - slack.sum(axis=0) > np.sqrt(-2 * np.log(dropped)) + _MARGIN
                kept[rows] |= ~is_far & (heights.max(axis=0) > -np.inf)
        return kept

    def matrix(self, kernel: Kernel, pairs: Mask, dropped: float) -> Any:
        """k(x_i, x_j) w_j over those pairs of tiles, less the entries below `dropped` times their row's largest."""
        from scipy import sparse

        nodes, weights, blocks, entries = self._grid.nodes, self._grid.weights, [], 0
        for tile, partners in enumerate(pairs):
            columns = np.flatnonzero(partners[self.labels])
            values = kernel.matrix(nodes[:, self.members(tile)], nodes[:, columns]) * weights[columns]
            sizes = np.abs(values)
            is_kept = ~(sizes <= dropped * sizes.max(axis=1, initial=0, keepdims=True))
            starts = np.concatenate([[0], np.cumsum(is_kept.sum(axis=1))]).astype(np.int32)
            places = np.broadcast_to(columns.astype(np.int32), values.shape)[is_kept]
            blocks.append(sparse.csr_array((values[is_kept], places, starts), shape=(len(values), len(weights))))
            entries += len(places)
            if entries > _MOST_ENTRIES:
                raise TooLargeError
        matrix = sparse.vstack(blocks, format="csr")
        del blocks
        return matrix[np.argsort(self._order)]
