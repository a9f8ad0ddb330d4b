"""From the errors of what is read off a solution, to what refinement should aim at."""

from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY
from fe2kind_cli.questions.quantities import Answer
from fe2kind_cli.solvers.nystrom.line.bounds import Demand
from fe2kind_cli.solvers.nystrom.line.tails import Decay
from fe2kind_cli.solvers.nystrom.reading import NORMALISER, Reader

NEARBY = 1e-3  # of the panel's largest value: the error of a value near a zero of u is measured against this


class Need(NamedTuple):
    """One functional's absolute errors, by what would reduce them."""

    demand: Demand
    reducible: float
    decay: Decay


class Aim(NamedTuple):
    """As in BoundedMoments."""

    error: float
    needed: Demand
    pursued: float
    wanted: Demand


def aim_of(needs: dict[int, Need], answers: dict[str, Answer], reader: Reader, none: Demand) -> Aim:
    """Each functional's errors, as shares of the quantity that is most sensitive to it."""
    error, needed, pursued, wanted = 0.0, none, 0.0, none
    weights = np.max([answer.slopes / (answer.size + TINY) for answer in answers.values()], axis=0)
    for index, need in needs.items():
        if need.decay is Decay.DIVERGES:
            continue
        weight = 1 / (reader.normaliser().size + TINY) if index == NORMALISER else float(np.nan_to_num(weights[index]))
        weight = 1.0 if need.decay is Decay.UNDECIDED else weight
        if not weight:
            continue
        demand = need.demand._replace(
            by_panel=weight * need.demand.by_panel, cut=np.minimum(weight * need.demand.cut, 1)
        )
        if need.decay is Decay.QUICK:
            error, needed = max(error, weight * need.reducible), needed.join(demand)
        else:
            demand = demand._replace(by_panel=none.by_panel) if need.decay is Decay.UNDECIDED else demand
            pursued, wanted = max(pursued, weight * need.reducible), wanted.join(demand)
    return Aim(error, needed, pursued, wanted)
