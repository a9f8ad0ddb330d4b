"""Boxes whose sides may be infinite."""

from dataclasses import dataclass

import numpy as np

from fe2kind_cli.arrays import Floats, Mask
from fe2kind_cli.errors import InputError


@dataclass(frozen=True, eq=False)
class Domain:
    low: Floats  # (d,)
    high: Floats

    @classmethod
    def from_sides(cls, sides: list[tuple[float, float]]) -> "Domain":
        for low, high in sides:
            if not low < high:
                raise InputError(f"a domain is [low, high] with low < high, not [{low:g}, {high:g}].", ("domain",))
        return cls(*np.array(sides, dtype=float).T.copy())

    @classmethod
    def whole_space(cls, dimension: int) -> "Domain":
        return cls.from_sides([(-np.inf, np.inf)] * dimension)

    @property
    def dimension(self) -> int:
        return len(self.low)

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.high - self.low).all())

    @property
    def has_walls(self) -> bool:
        return bool(np.isfinite(self.low).any() or np.isfinite(self.high).any())

    def contains(self, points: Floats) -> Mask:
        return np.asarray(((points >= self.low[:, None]) & (points <= self.high[:, None])).all(axis=0))

    def from_unit(self, unit: Floats) -> Floats:
        """Points of the unit cube, carried into this box, which must be bounded."""
        return np.asarray(self.low[:, None] + (self.high - self.low)[:, None] * unit)

    def reflect(self, points: Floats) -> tuple[Floats, Floats]:
        """Fold points back at the walls. Also gives -1 for each coordinate whose direction was reversed, else 1."""
        folded, direction = points.copy(), np.ones_like(points)
        for axis, (low, high) in enumerate(zip(self.low, self.high, strict=True)):
            out = np.flatnonzero((points[axis] < low) | (points[axis] > high))
            values = points[axis, out]
            if np.isfinite(high - low):
                phase = (values - low) / (high - low) % 2
                folded[axis, out] = low + (high - low) * np.minimum(phase, 2 - phase)
                direction[axis, out] = np.where(phase > 1, -1, 1)
            else:
                folded[axis, out] = 2 * (low if np.isfinite(low) else high) - values
                direction[axis, out] = -1
        return folded, direction

    def __str__(self) -> str:
        sides = [f"[{low:.10g}, {high:.10g}]" for low, high in zip(self.low, self.high, strict=True)]
        return f"{sides[0]}^{len(sides)}" if len(set(sides)) == 1 < len(sides) else " × ".join(sides)
