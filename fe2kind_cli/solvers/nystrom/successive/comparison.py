"""How far apart two solutions of one equation are."""

from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Mask

ALIKE = 1e-3  # modes whose eigenvalues are this close are compared as a subspace
_MOST_POINTS, _FEWEST_POINTS = 1500, 200  # at which two solutions are compared
_PAIRS = 2e7  # that a comparison may cost


class Sampled(NamedTuple):
    """A solution's modes at some points, and its eigenvalues."""

    values: Floats  # (points, modes)
    eigenvalues: Floats | None


def sample_nodes(sizes: Floats, allowed: Mask) -> Floats:
    """Indices of evenly spread nodes, with more of them where the solution is large."""
    count = int(np.clip(_PAIRS / len(sizes), _FEWEST_POINTS, _MOST_POINTS))
    candidates = np.flatnonzero(allowed)
    levels = (np.arange(count // 2) * (np.sqrt(5) - 1) / 2) % 1  # unlike a stride, this follows no row of a grid
    cumulative = np.cumsum(sizes[candidates])
    by_size = np.searchsorted(cumulative, levels * cumulative[-1]).clip(max=len(candidates) - 1)
    picks = np.concatenate([(levels * len(candidates)).astype(int), by_size, [sizes[candidates].argmax()]])
    return np.asarray(candidates[np.unique(picks)])


def distance(ours: Sampled, theirs: Sampled, modes: int, most_alike: float = ALIKE) -> float:
    """The largest difference, relative to the largest value. A mode counts as much as its eigenvalue, at any scale.

    Modes that are nearer than ten times the change in their eigenvalues are compared as a subspace, up to `most_alike`.
    """
    if not np.isfinite(theirs.values).all():
        return np.inf
    if ours.eigenvalues is None or theirs.eigenvalues is None:
        return float(np.abs(ours.values - theirs.values).max() / (np.abs(ours.values).max() + TINY))
    if len(theirs.eigenvalues) < modes:
        return np.inf
    largest, gaps = abs(ours.eigenvalues[0]), [0.0]
    moved = 10 * np.abs(ours.eigenvalues[:modes] - theirs.eigenvalues[:modes]).max()
    for mode, value in enumerate(ours.eigenvalues[:modes]):
        reach = np.clip(moved, ALIKE * abs(value), most_alike * abs(value))
        alike = np.abs(theirs.eigenvalues - theirs.eigenvalues[mode]) <= reach
        basis = theirs.values[:, alike if modes > 1 else [0]]
        fitted = basis @ np.linalg.lstsq(basis, ours.values[:, mode])[0]
        shape_gap = np.abs(fitted - ours.values[:, mode]).max() / (np.abs(ours.values[:, mode]).max() + TINY)
        gaps += [abs(value - theirs.eigenvalues[mode]) / largest, shape_gap * abs(value) / largest]
    return float(np.nan_to_num(np.max(gaps), nan=np.inf))
