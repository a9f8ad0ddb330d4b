"""What a run records along the way, and its watch for divergence."""

import numpy as np

from fe2kind_cli.advice import or_nystrom
from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.errors import SolveError
from fe2kind_cli.sampling.averages import standard_errors
from fe2kind_cli.solvers.wgf.settings import WgfSettings

_KEPT_PARTICLES = 100_000


class Trace:
    def __init__(self, equation: Equation, settings: WgfSettings, start: Floats) -> None:
        self._settings, self._measure = settings, "trace_objective"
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
        self.watch(0, start)

    def keep(self, step: int, points: Floats) -> None:
        """A snapshot, if one is wanted."""
        if step in self._wanted:
            self._snapshots[step] = points.copy()

    def watch(self, step: int, points: Floats) -> None:
        """Also raises SolveError if the particles have diverged."""
        self.keep(step, points)
        distances = np.abs(points - self._centre) / self._limit
        farthest = distances.max()
        if not farthest < 1 and (
            not np.isfinite(farthest) or (not self._settings.renew and (distances > 1).mean() > 0.1)
        ):
            size = self._settings.step_size
            advice = (
                f"Lower 'step_size' from {size:g}, or leave it out."
                if size
                else "Set a small 'step_size'" + or_nystrom(len(points))
            )
            penalty = " A narrow reference measure needs step_size·alpha/sd² below 2." if self._settings.penalty else ""
            raise SolveError(f"the particles diverged at step {step}. {advice}{penalty}")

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
