"""A Langevin step along the fixed-point drift of a small random batch, with a Metropolis test: O(1) for a particle.

A batch holds the particle's parent and a few others of the old cloud. Given it, the particle's law is proportional to
sφ + λ·mean k(·, X_j) over the batch, so the step leaves ν exactly invariant.
"""

import math
from functools import partial

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.sampling.langevin import Field, Langevin
from fe2kind_cli.sampling.pilot import Pilot
from fe2kind_cli.sampling.renewal import Generation

BATCH = 3
_CHUNK = 1 << 13  # particles at a time, which bounds the memory


class BatchMove:
    def __init__(self, equation: Equation, pilot: Pilot) -> None:
        """Steps are shaped like the kernel, since a batch's density is as narrow as that."""
        self._equation = equation
        spread = pilot.step.root @ pilot.step.root.T
        self.langevin = Langevin(equation, spread if np.diag(spread).all() else pilot.average.covariance)

    def _field(self, x: Floats, batch: Floats, s: float, lam: float) -> Field:
        logs, scores = self._equation.kernel.log_and_score(x[:, None, :], batch)
        logs = logs + math.log(max(lam, TINY) / BATCH)
        if self._equation.forcing is not None:
            log_forcing, score = self._equation.forcing.log_and_score(x)
            logs = np.vstack([logs, log_forcing + math.log(s)])
            scores = np.concatenate([scores, score[:, None]], axis=1)
        peak = np.clip(logs.max(axis=0), -1e300, 1e300)
        parts = np.exp(logs - peak)
        whole = parts.sum(axis=0)
        return Field(peak + np.log(whole), np.nan_to_num((scores * parts).sum(axis=1) / whole))

    def __call__(
        self, new: Generation, old: Floats, s: float, lam: float, tune: bool, rng: np.random.Generator
    ) -> Floats:
        members = rng.integers(old.shape[1], size=(BATCH, new.points.shape[1]))
        members[0, : len(new.parents)] = new.parents
        moved = []
        for start in range(0, members.shape[1], _CHUNK):
            batch = old[:, members[:, start : start + _CHUNK]]
            x = new.points[:, start : start + _CHUNK]
            field = partial(self._field, batch=batch, s=s, lam=lam)
            moved.append(self.langevin.step(x, field, tune and not start, rng))
        return np.hstack(moved)
