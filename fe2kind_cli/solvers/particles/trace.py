"""What a run records along the way."""

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.sampling.averages import standard_errors
from fe2kind_cli.solvers.particles.settings import ParticleSettings

_KEPT_PARTICLES = 100_000


class Trace:
    def __init__(self, equation: Equation, settings: ParticleSettings, start: Floats) -> None:
        self._measure = "trace_objective"
        self._gap = max(1, min(settings.steps or 0, 200) // 40)
        self._rows: list[tuple[int, float]] = []
        wanted = np.linspace(0, settings.steps or 0, settings.snapshots + 1).round() if settings.snapshots else ()
        self._wanted = {int(step) for step in wanted}
        self._snapshots: dict[int, Floats] = {}
        box = equation.region(3)
        self._centre = (box.low + box.high)[:, None] / 2
        self._limit = 1e3 * np.maximum(
            (box.high - box.low)[:, None], np.abs(start - self._centre).max(axis=1, keepdims=True)
        )
        self.keep(0, start)

    def keep(self, step: int, points: Floats) -> None:
        """A snapshot, if one is wanted."""
        if step in self._wanted:
            self._snapshots[step] = points.copy()

    def farness(self, points: Floats) -> Floats:
        """(d, n): above 1 for a coordinate that is a thousand times further out than the equation or the start."""
        return np.asarray(np.abs(points - self._centre) / self._limit)

    def due(self, step: int) -> bool:
        """Whether to record the objective: often at first, and then ever more rarely."""
        return not self._rows or step >= self._rows[-1][0] + self._gap + step // 12

    def record(self, step: int, objective: float) -> None:
        self._rows.append((step, objective))

    def record_spread(self, step: int, variances: Floats) -> None:
        """In place of the objective, which needs sums over all pairs."""
        self._measure = "trace_spread"
        if self.due(step):
            self.record(step, float(np.sqrt(variances.mean())))

    def levelled(self, burn_in: float) -> bool:
        """Whether the objective has stopped falling since the burn-in, as far as its noise can tell."""
        steps, values = np.transpose(self._rows)
        values = values[steps >= burn_in * steps[-1]]
        if len(values) < 8:
            return False
        first, second = np.array_split(values, 2)
        return bool(first.mean() - second.mean() < 0.02 + 6 * standard_errors(second[:, None])[0][0])

    def arrays(self, last: Floats) -> dict[str, Floats]:
        steps, values = np.transpose(self._rows)
        arrays = {
            "trace_step": steps,
            self._measure: values,
            "particles": last[:, :: -(-last.shape[1] // _KEPT_PARTICLES)],
        }
        if self._snapshots:
            arrays |= {
                "snapshot_steps": np.array(list(self._snapshots)),
                "snapshots": np.array(list(self._snapshots.values())),
            }
        return arrays
