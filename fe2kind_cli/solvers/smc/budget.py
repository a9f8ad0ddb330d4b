"""How long a run that stops by itself goes on. Work is counted, in nanoseconds of one core, and never timed."""

import math

from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.sampling.averages import Average

USUAL_PRECISION = 0.005
_USUAL_SECONDS, _MOST_SECONDS = 30.0, 3600.0  # of counted work: at the usual precision, and at any
_ENOUGH_SAMPLES = 25  # effective ones, before a standard error is believed
_SETTLED = 4.5  # standard errors between the two halves of a run
_GROWTH = (1.34, 6.0)  # from one check to the next: enough to forget the last, and not far on a rough forecast
_MARGIN = 1.1  # on a forecast of the steps, so that the next check is likely to be the last
_HOPELESS = 20.0  # times the budget: a run that is forecast to need more stops at a quarter of it


def affordable(precision: float, nanoseconds: float) -> int:
    """How many pieces of work of this cost. A tighter precision has the larger budget that it needs."""
    seconds = min(_MOST_SECONDS, _USUAL_SECONDS * max(1.0, (USUAL_PRECISION / precision) ** 2))
    return int(1e9 * seconds / nanoseconds)


def worth_running(equation: Equation, steps: int) -> bool:
    """Whether a particle would cross between the kernel's wells even once in so many steps."""
    return len(equation.wells) < 2 or steps * sum(well.leak for well in equation.wells) > 1


def next_check(done: int, most: int, average: Average, target: float, is_mixed: bool = True) -> int:
    """The step at which to look again; `done` itself if the run is to stop.

    A standard error falls as the root of the steps, so the square of its shortfall forecasts how much longer to run.

    most: the steps that the budget allows. is_mixed: the particles have forgotten where they were.
    """
    shortfall = max(average.precision, average.watched_precision) / target
    growth = max(min(shortfall, 1e6) ** 2, _ENOUGH_SAMPLES / average.effective)
    if not is_mixed or average.drift > _SETTLED:
        growth = max(growth, 2.0)
    if growth <= 1 or done * _GROWTH[0] > most or (growth * done > _HOPELESS * most and done >= most / 4):
        return done
    return min(most, math.ceil(done * min(max(_MARGIN * growth, _GROWTH[0]), _GROWTH[1])))
