"""`alpha: auto`: run the flow for each of some α, and keep the one whose estimate best solves the equation."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from fe2kind_cli.context import Context
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.errors import SolveError
from fe2kind_cli.operators.functions import KernelSum
from fe2kind_cli.sampling.defect import held_out_residual
from fe2kind_cli.sampling.pilot import run_pilot
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.wgf.settings import WgfSettings

CANDIDATES = (0.0, 0.001, 0.01, 0.1, 1.0)
_HELD_OUT = 500  # particles of an independent pilot run


def solve(equation: Equation, settings: WgfSettings, context: Context) -> Solution:
    """Each run has the same random numbers, which a run with the chosen α has too."""
    rng = context.rng.spawn(1)[0]
    held_out, seed = rng.permutation(run_pilot(equation, rng).points, axis=1)[:, :_HELD_OUT], int(rng.integers(2**63))
    runs, failure = {}, None
    for alpha in CANDIDATES:
        own = replace(context, rng=deepcopy(context.rng), chosen={}, compile_seconds=0.0)
        try:
            solution = settings.model_copy(update={"alpha": alpha}).solve(equation, own)
        except SolveError as error:  # a strong penalty can make the steps diverge
            failure = failure or error
            continue
        finally:
            context.compile_seconds += own.compile_seconds
        assert isinstance(solution.function, KernelSum)
        residual = held_out_residual(equation, solution.function, solution.factor.real, held_out, seed)
        runs[alpha] = (float(np.nan_to_num(residual, nan=1e300)), solution, own.chosen)
    if failure and not runs:
        raise failure
    best = min(runs, key=lambda alpha: runs[alpha][0])
    _, solution, chosen = runs[best]
    context.chosen |= chosen | {"alpha": best}
    tried = [{"alpha": alpha, "residual": run[0]} for alpha, run in runs.items()]
    return replace(solution, details=solution.details | {"alpha": best, "alphas_tried": tried})
