"""Time averages of a cloud in bounded memory, with standard errors from batch means."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats

_SLOTS = 512  # when they are full, neighbours merge
_POOL = 1 << 16  # points kept in all
_ROUNDING = 1e-11  # no standard error is reported below this share of its value


def standard_errors(series: Floats) -> tuple[Floats, Floats]:
    """Each column's standard error of the mean, and its effective sample size, by Geyer's initial sequence."""
    count = len(series)
    if count < 4:
        return np.full(series.shape[1], np.inf), np.ones(series.shape[1])
    spectrum = np.fft.rfft(series - series.mean(axis=0), 2 * count, axis=0)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[: count - count % 2] / count
    pairs = np.maximum(np.minimum.accumulate(covariances[::2] + covariances[1::2]), 0)
    long_run = np.maximum(2 * pairs.sum(axis=0) - covariances[0], covariances[0] / 4)
    effective = np.divide(count * covariances[0], long_run, out=np.full_like(long_run, count), where=long_run > 0)
    # Measuring about the series' own mean hides a few of its correlation times.
    return np.sqrt(long_run / count * (1 + 3 / effective)), effective


class Average(NamedTuple):
    """`values` and `errors` run over the scalar, the d means and the d variances."""

    values: Floats
    errors: Floats
    covariance: Floats
    effective: float  # independent clouds that the run is worth, by its slowest quantity
    drift: float  # the largest change between the two halves, in standard errors
    watched_precision: float = 0.0  # the largest relative standard error of a watched function

    @property
    def scales(self) -> Floats:
        """What each error is measured against: the value, or for a mean the standard deviation."""
        variance = np.diag(self.covariance)
        return np.concatenate([np.abs(self.values[:1]), np.sqrt(variance), 2 * variance]).clip(min=1e-300)

    @property
    def precision(self) -> float:
        return float((self.errors / self.scales).max())

    def reaches(self, target: float) -> bool:
        return self.precision <= target and self.watched_precision <= target


class Stretch(NamedTuple):
    """The average over some of a run's steps."""

    scalar: float
    mean: Floats
    variance: Floats
    watched: tuple[Floats, Floats, Floats]  # each watched function's average, that of its size, and its effective hits


def _nothing(points: Floats) -> Floats:
    return np.empty((0, points.shape[1]))


class Averager:
    def __init__(
        self,
        dimension: int,
        expected_steps: int,
        rng: np.random.Generator | None = None,
        watch: Callable[[Floats], Floats] = _nothing,
    ) -> None:
        """With a generator it also keeps a pool of points that stands for the averaged cloud.

        `watch` gives further functions to average, as (functions, n).
        """
        self._d, self._rng, self._watch = dimension, rng, watch
        self._own = 2 + dimension + dimension**2  # columns of a row, before those of the watched functions
        self._quota = _POOL // min(max(expected_steps, 1), _SLOTS)
        self._sums: list[Floats] = []
        self._pools: list[Floats] = []
        self._stride, self._filled = 1, 1
        self._origin: Floats | None = None

    def add(self, points: Floats, scalar: float) -> None:
        if self._origin is None:
            self._origin = points.mean(axis=1)
        centred = points - self._origin[:, None]
        row = np.concatenate([[1, scalar], centred.mean(axis=1), (centred @ centred.T).ravel() / points.shape[1]])
        if len(watched := self._watch(points)):
            squares = (watched**2).mean(axis=1) / points.shape[1]
            row = np.concatenate([row, watched.mean(axis=1), np.abs(watched).mean(axis=1), squares])
        if self._filled < self._stride:
            self._sums[-1] = self._sums[-1] + row
            self._filled += 1
            return
        if len(self._sums) == _SLOTS:
            self._sums = [a + b for a, b in zip(self._sums[::2], self._sums[1::2], strict=True)]
            self._pools, self._stride = self._pools[::2], 2 * self._stride
        self._sums.append(row)
        self._filled = 1
        if self._rng is not None:
            self._pools.append(self._thinned(points, self._rng))

    def _thinned(self, points: Floats, rng: np.random.Generator) -> Floats:
        """An evenly spaced sample, which in one dimension is taken in order and so is stratified."""
        count = points.shape[1]
        if count <= self._quota:
            return points.copy()
        chosen = ((np.arange(self._quota) + rng.random()) * count / self._quota).astype(int)
        return (np.sort(points) if self._d == 1 else points)[:, chosen]

    def pools(self, burn_in: float) -> list[Floats]:
        return self._pools[int(burn_in * len(self._pools)) :]

    def _stretch(self, sums: Floats) -> Stretch:
        assert self._origin is not None
        row, d = sums / sums[0], self._d
        offset, (averages, sizes, squares) = row[2 : 2 + d], row[self._own :].reshape(3, -1)
        variance = row[2 + d : self._own : d + 1] - offset**2
        hits = np.nan_to_num(sums[0] * sizes**2 / squares)
        return Stretch(float(row[1]), self._origin + offset, variance, (averages, sizes, hits))

    def stretches(self, burn_in: float, count: int) -> list[Stretch]:
        """The whole run, and then the run without each of `count` parts of it in turn."""
        sums = np.array(self._sums[int(burn_in * len(self._sums)) :])
        parts = np.array_split(sums, min(count, len(sums)))
        return [self._stretch(sums.sum(axis=0) - part.sum(axis=0)) for part in (sums[:0], *parts)]

    def _watched_precision(self, sums: Floats) -> float:
        averages, sizes, _ = np.split(sums[:, self._own :] / sums[:, :1], 3, axis=1)
        if not averages.size:
            return 0.0
        return float(np.nan_to_num(standard_errors(averages)[0] / sizes.mean(axis=0), nan=np.inf).max())

    def average(self, burn_in: float) -> Average:
        """The average after dropping the first share of the steps."""
        assert self._origin is not None
        sums, d = np.array(self._sums[int(burn_in * len(self._sums)) :]), self._d
        watched_precision, sums = self._watched_precision(sums), sums[:, : self._own]
        overall, slots = sums[:, 1:].sum(axis=0) / sums[:, 0].sum(), sums[:, 1:] / sums[:, :1]
        slots = slots[:-1] if self._filled < self._stride and len(slots) > 4 else slots
        offset = overall[1 : 1 + d]
        covariance = overall[1 + d :].reshape(d, d) - np.outer(offset, offset)
        squares = slots[:, 1 + d :: d + 1] - 2 * offset * slots[:, 1 : 1 + d]  # the variance, linearised
        series = np.hstack([slots[:, : 1 + d], squares])
        values = np.concatenate([overall[:1], self._origin + offset, np.diag(covariance)])
        errors, effective = standard_errors(series)
        floor = _ROUNDING * np.abs(values)
        # A quantity that has stopped moving, as a Markov kernel's mass does, says nothing about mixing.
        moving = series.std(axis=0) > 1e-6 * np.concatenate([np.abs(values[:1]), np.zeros(2 * d)])
        first, second = np.array_split(series, 2) if len(series) > 1 else (series, series)
        change = np.abs(first.mean(axis=0) - second.mean(axis=0)) / (
            2 * standard_errors(second)[0] / np.sqrt(2) + 1e-300
        )
        return Average(
            values,
            np.maximum(errors, floor),
            covariance,
            float(effective[moving].min(initial=len(series))),
            float(change[moving].max(initial=0)),
            watched_precision,
        )
