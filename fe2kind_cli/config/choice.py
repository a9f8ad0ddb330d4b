"""Which solver suits an equation, and which to compare. The order follows the measurements in docs/performance.md."""

from collections.abc import Iterable
from typing import NamedTuple

from fe2kind_cli.config.blocks import Block, solver_of, unlabelled
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.errors import DeclinedError, InputError
from fe2kind_cli.questions.inquiry import Inquiry
from fe2kind_cli.registry import SOLVERS
from fe2kind_cli.settings import fold

_TRIAL_SECONDS = 30  # that `compare` may spend on settings which nobody asked for
GRID_DIMENSIONS = 3  # up to here nystrom is the best solver, and so the others' reference


def choose_solver(equation: Equation, keys: Iterable[str] = (), inquiry: Inquiry | None = None) -> str:
    """The first solver that has all the given settings and does not decline the equation."""
    is_for_grids = equation.continuous_dimension + equation.is_system <= GRID_DIMENSIONS  # labels multiply a grid
    keys = [fold(key) for key in keys]
    is_for_flows = any(key == "init" or key not in SOLVERS["smc"].spellings() for key in keys)
    particles = "wgf" if is_for_flows else "smc"
    order = ["nystrom", particles, "rjmcmc"] if is_for_grids else [particles, "rjmcmc", "nystrom"]
    missing = {name: sum(key not in SOLVERS[name].spellings() for key in keys) for name in order}
    candidates, reasons = [name for name in order if missing[name] == min(missing.values())], []
    if len(candidates) == 1:  # the settings name it; if it declines, it will say so itself
        return candidates[0]
    for name in candidates:
        if (reason := SOLVERS[name]().objection(equation, inquiry)) is None:
            return name
        reasons.append(f"{name}: {reason}")
    raise DeclinedError("no solver applies to this equation.\n  " + "\n  ".join(reasons))


class Compared(NamedTuple):
    blocks: list[Block]  # each with a `label`, which may be None
    trials: list[Block]  # those of them that are left out after all if they do not converge
    notes: list[str]  # why others are left out


def _proper_option(name: str) -> str:
    try:
        return SOLVERS.proper(name)
    except InputError as error:
        raise InputError(f"--solvers: {error}") from None


def _why_left_out(block: Block, is_trial: bool, equation: Equation, inquiry: Inquiry | None) -> str | None:
    solver = solver_of(unlabelled(block))
    reason = solver.objection(equation, inquiry)
    if reason is None and is_trial and (seconds := solver.forecast_seconds(equation) or 0) > _TRIAL_SECONDS:
        return f"it would take about {seconds:,.0f} s. To run it all the same, list it under 'solvers'."
    return reason


def compared_solvers(
    own: list[Block], names: list[str] | None, equation: Equation, inquiry: Inquiry | None
) -> Compared:
    """What `compare` runs. `own` are the config's solvers, and `names` those of --solvers."""
    found = Compared([], [], [])
    for name in names or SOLVERS.names():
        given = [block for block in own if name == block["label"] or fold(name) == block["name"]]
        blocks = given or [{"name": _proper_option(name), "label": None}]
        trial, settings = None, None if names else solver_of(unlabelled(blocks[0])).for_comparison()
        if settings is not None:
            trial = {"name": name, "label": f"{name} ({settings.get('scheme', 'other')})"} | settings
            blocks = [*(block | {"label": block["label"] or name} for block in given), trial]
        for block in blocks:
            if reason := _why_left_out(block, block is trial, equation, inquiry):
                found.notes.append(f"{block['label'] or block['name']} is left out: {reason}")
            elif block not in found.blocks:
                found.blocks.append(block)
                found.trials.extend([block] * (block is trial))
    if not found.blocks:
        raise DeclinedError("no solver applies to this equation.\n  " + "\n  ".join(found.notes))
    return found
