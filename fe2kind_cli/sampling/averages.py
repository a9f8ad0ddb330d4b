"""Time averages of a cloud in bounded memory, with standard errors from batch means."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.sampling.controls import corrections

_SLOTS = 512  # time slots that are kept; when they are full, neighbours merge
_POOL = 1 << 16  # points kept in all
_POOL_COORDINATES = 20 * _POOL  # so fewer above 20 dimensions
_CORRELATED = 1024  # points of one step, from which its correlations are taken
_ROUNDING = 1e-11  # no standard error is reported below this share of its value, which rounding alone explains


def standard_errors(series: Floats) -> tuple[Floats, Floats]:
    """Each column's standard error of the mean, and its effective sample size. series: (steps, columns).

    The variance of a correlated series' mean is the sum of all its autocovariances, whose tail is pure noise. Geyer's
    initial sequence adds them in pairs, which for a reversible chain are positive and falling, and stops where they
    cease to be.
    """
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
    bias: float = 0.0  # the largest relative one of a finite population, which the errors include

    @property
    def scales(self) -> Floats:
        """What each error is measured against: the value, or for a mean the standard deviation."""
        variance = np.diag(self.covariance)
        return np.concatenate([np.abs(self.values[:1]), np.sqrt(variance), 2 * variance]).clip(min=TINY)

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


class Marginals(NamedTuple):
    """Each axis's averages about the averager's origin, for a caller that has them already."""

    first: Floats
    second: Floats
    controls: Floats | None = None  # (2, d): the expected change of each of the two in one step


def _nothing(points: Floats) -> Floats:
    return np.empty((0, points.shape[1]))


def _products(points: Floats, marginals: Marginals) -> Floats:
    """The second moments (d, d), with the correlations from some of the points, so that the cost is linear in d."""
    sample = points[:, :: -(-points.shape[1] // _CORRELATED)]
    sample = sample - sample.mean(axis=1, keepdims=True)
    products = sample @ sample.T
    scale = np.sqrt(np.maximum(marginals.second - marginals.first**2, 0) / (np.diag(products) + TINY))
    return np.asarray(products * np.outer(scale, scale) + np.outer(marginals.first, marginals.first))


def _population_bias(series: Floats, errors: Floats, steps: float) -> Floats:
    """A cloud that is held at a fixed size forgets that its fertile spells should count for more.

    Each average is therefore off by about its long-run covariance with the relative scalar, the first column.
    """
    centred = series - series.mean(axis=0)
    correlations = centred[:, 0] @ centred / (np.linalg.norm(centred[:, 0]) * np.linalg.norm(centred, axis=0) + TINY)
    return np.asarray(np.nan_to_num(steps * np.abs(correlations) * errors * errors[0] / series[:, 0].mean(), posinf=0))


class Averager:
    """Sums the moments of a cloud over time slots, so that errors can be estimated from the series of slots.

    The *scalar* is the one number that each step gives beside the cloud: the eigenvalue, or the forcing's share of the
    mass. A slot's sums are one row, whose layout `__init__` gives.
    """

    def __init__(
        self,
        dimension: int,
        expected_steps: int,
        rng: np.random.Generator | None = None,
        watch: Callable[[Floats], Floats] = _nothing,
        is_population: bool = False,
    ) -> None:
        """With a generator it also keeps a pool of points that stands for the averaged cloud.

        `watch` gives further functions to average, as (functions, n). `is_population` adds to the errors the bias of
        holding a cloud at a fixed size.
        """
        self._d, self._rng, self._watch, self._is_population = dimension, rng, watch, is_population
        # A row has a count, the scalar, d means, d² products, 2d controls, and three columns for each watched function.
        self._controls_at = 2 + dimension + dimension**2
        self._watched_at = self._controls_at + 2 * dimension
        self._quota = min(_POOL, _POOL_COORDINATES // dimension) // min(max(expected_steps, 1), _SLOTS)
        self._sums: list[Floats] = []
        self._pools: list[Floats] = []
        self._stride, self._filled = 1, 1
        self.origin: Floats | None = None

    def _row(self, points: Floats, scalar: float, marginals: Marginals | None) -> Floats:
        if self.origin is None:
            self.origin = points.mean(axis=1)
        if marginals is None:
            centred = points - self.origin[:, None]
            first, products = centred.mean(axis=1), centred @ centred.T / points.shape[1]
        else:
            first, products = marginals.first, _products(points, marginals)
        controls = np.zeros(2 * self._d) if marginals is None or marginals.controls is None else marginals.controls
        row = [np.array([1, scalar]), first, products.ravel(), controls.ravel()]
        if len(watched := self._watch(points)):
            row += [watched.mean(axis=1), np.abs(watched).mean(axis=1), (watched**2).mean(axis=1) / points.shape[1]]
        return np.concatenate(row)

    def add(self, points: Floats, scalar: float, marginals: Marginals | None = None) -> None:
        """Add one step's points (d, n) to the last slot, or begin a new one."""
        row = self._row(points, scalar, marginals)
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
            gap = 1 if marginals is None else -(-points.shape[1] // _POOL)  # so that sorting stays within a linear cost
            self._pools.append(self._thinned(points[:, ::gap], self._rng))

    def _thinned(self, points: Floats, rng: np.random.Generator) -> Floats:
        """An evenly spaced sample, which in one dimension is taken in order and so is stratified."""
        count = points.shape[1]
        if count <= self._quota:
            return points.copy()
        chosen = ((np.arange(self._quota) + rng.random()) * count / self._quota).astype(int)
        return (np.sort(points) if self._d == 1 else points)[:, chosen]

    def pools(self, burn_in: float) -> list[Floats]:
        return self._pools[int(burn_in * len(self._pools)) :]

    def _kept(self, burn_in: float) -> Floats:
        return np.array(self._sums[int(burn_in * len(self._sums)) :])

    def _controlled(self, sums: Floats) -> Floats:
        """The sums, with control variates taken from the means and the squares."""
        d, controls = self._d, sums[:, self._controls_at : self._watched_at] / sums[:, :1]
        if not controls.any():
            return sums
        columns = np.concatenate([2 + np.arange(d), 2 + d + (d + 1) * np.arange(d)])
        by_axis = np.tile(controls.reshape(-1, 2, d).transpose(0, 2, 1), (1, 2, 1))
        found = corrections(sums[:, columns] / sums[:, :1], by_axis, lambda series: standard_errors(series)[0])
        controlled = sums.copy()
        controlled[:, columns] -= found * sums[:, :1]
        # An infinite variance makes nonsense of the controls.
        return controlled if (self._stretch(controlled.sum(axis=0)).variance > 0).all() else sums

    def _stretch(self, sums: Floats) -> Stretch:
        assert self.origin is not None
        row, d = sums / sums[0], self._d
        offset, (averages, sizes, squares) = row[2 : 2 + d], row[self._watched_at :].reshape(3, -1)
        variance = row[2 + d : self._controls_at : d + 1] - offset**2
        hits = np.nan_to_num(sums[0] * sizes**2 / squares)
        return Stretch(float(row[1]), self.origin + offset, variance, (averages, sizes, hits))

    def stretches(self, burn_in: float, count: int) -> list[Stretch]:
        """The whole run, and then the run without each of `count` parts of it in turn."""
        sums = self._controlled(self._kept(burn_in))
        parts = np.array_split(sums, min(count, len(sums)))
        return [self._stretch(sums.sum(axis=0) - part.sum(axis=0)) for part in (sums[:0], *parts)]

    def _slots(self, sums: Floats) -> Floats:
        """Each slot's averages, without a last one that is not full."""
        whole = sums[:-1] if self._filled < self._stride and len(sums) > 4 else sums
        return np.asarray(whole / whole[:, :1])

    def _series(self, sums: Floats) -> Floats:
        """(slots, 1 + 2d): each slot's scalar, means and variances.

        A variance is linearised about the overall mean, so that the series' standard error is that of the overall
        variance.
        """
        slots, d = self._slots(sums), self._d
        offset = sums[:, 2 : 2 + d].sum(axis=0) / sums[:, 0].sum()
        squares = slots[:, 2 + d : self._controls_at : d + 1] - 2 * offset * slots[:, 2 : 2 + d]
        return np.hstack([slots[:, 1 : 2 + d], squares])

    def _covariance(self, sums: Floats, variance: Floats) -> Floats:
        """(d, d): the plain correlations, scaled to the variances that the control variates have improved."""
        overall, d = sums.sum(axis=0) / sums[:, 0].sum(), self._d
        plain = overall[2 + d : self._controls_at].reshape(d, d) - np.outer(overall[2 : 2 + d], overall[2 : 2 + d])
        scale = np.sqrt(np.divide(variance, np.diag(plain), out=np.ones(d), where=np.diag(plain) > 0))
        return np.asarray(plain * np.outer(scale, scale))

    def _watched_precision(self, sums: Floats) -> float:
        averages, sizes, _ = np.split(self._slots(sums)[:, self._watched_at :], 3, axis=1)
        if not averages.size:
            return 0.0
        return float(np.nan_to_num(standard_errors(averages)[0] / sizes.mean(axis=0), nan=np.inf).max())

    def _imbalance(self, sums: Floats) -> float:
        """How many standard errors the controls are from 0, where they are at rest if the moments are finite."""
        controls = self._slots(sums)[:, self._controls_at : self._watched_at]
        return float(np.nan_to_num(np.abs(controls.mean(axis=0)) / (standard_errors(controls)[0] + TINY)).max())

    def average(self, burn_in: float) -> Average:
        """The average after dropping the first share of the steps, with what its history says of its errors.

        1. The standard errors come from the series of slots, after the control variates are taken off.
        2. The bias of a fixed population is added to them.
        3. The two halves of the run are compared, since a run that still drifts has errors that no spread shows.
        """
        sums = self._kept(burn_in)
        controlled, series = self._controlled(sums), self._series(sums)
        whole = self._stretch(controlled.sum(axis=0))
        values = np.concatenate([[whole.scalar], whole.mean, whole.variance])
        errors, effective = standard_errors(series)
        floor = _ROUNDING * np.abs(values)
        if controlled is not sums:  # fitting the controls has spent a few of the samples
            errors = standard_errors(self._series(controlled))[0] * (1 + 4 / effective)
            floor[1 : 1 + self._d] += _ROUNDING * np.sqrt(whole.variance)

        # A quantity that has stopped moving, as a Markov kernel's mass does, says nothing about mixing.
        moving = series.std(axis=0) > 1e-6 * np.concatenate([np.abs(values[:1]), np.zeros(2 * self._d)])
        first, second = np.array_split(series, 2) if len(series) > 1 else (series, series)
        change = np.abs(first.mean(axis=0) - second.mean(axis=0)) / (np.sqrt(2) * standard_errors(second)[0] + TINY)
        bias = _population_bias(series, errors, sums[:, 0].sum()) if self._is_population else np.zeros(len(values))
        average = Average(
            values,
            np.maximum(np.hypot(errors, bias), floor),
            self._covariance(sums, whole.variance),
            float(effective[moving].min(initial=len(series))),
            max(float(change[moving].max(initial=0)), self._imbalance(sums)),
            self._watched_precision(sums),
        )
        return average._replace(bias=float((bias / average.scales).max()))
