"""What is said of a nonlinear solution: whether it is stable, trivial or one of a family, and what may make
it wrong.
"""

from dataclasses import replace

import numpy as np

from fe2kind_cli.formula.graph import ONE, ZERO, Expr, ordered, substitute
from fe2kind_cli.formula.program import Program
from fe2kind_cli.formula.unknowns import at_y, unknowns_in
from fe2kind_cli.operators.nonlinear.iterate import Iterate
from fe2kind_cli.operators.nonlinear.settled import Settled, is_flat
from fe2kind_cli.operators.nonlinear.trial import Values
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code, Finding, judge

_JUMP_MARGIN = 30.0  # a formula that is continuous changes this little at a step, beside the step's own argument


def _jumps(formula: Expr, x: Values, y: Values) -> bool:
    """Whether a step that an unknown moves is passed at the nodes, and the formula is discontinuous there."""
    for step in (node for node in ordered([formula]) if node.op in ("positive", "nonnegative", "sign", "floor")):
        if unknowns_in(step):
            jump = substitute(formula, {step: ONE}) - substitute(formula, {step: ZERO})
            levels, switch, jumps = map(np.ravel, np.broadcast_arrays(*Program([step, step.args[0], jump])(x, y)))
            nearest = np.abs(switch).argmin()
            is_continuous = (
                abs(jumps[nearest]) * np.abs(switch).max() <= _JUMP_MARGIN * abs(switch[nearest]) * np.abs(jumps).max()
            )
            is_coarse = _JUMP_MARGIN * abs(switch[nearest]) > np.abs(switch).max()
            if np.ptp(levels) > 0 and (step.op == "floor" or is_coarse or not is_continuous):
                return True
    return False


def _has_unfollowed_jump(iterate: Iterate) -> bool:
    """The Jacobian knows what moving a jump does only inside an integral over a line."""
    trial = iterate.trial
    if any(
        _jumps(one, iterate.locals[s].values, {})
        for s, one in enumerate(trial.nonlinear.residuals)
        if trial.spaces[s].size > 1
    ):
        return True
    for integral in trial.nonlinear.integrals:
        space = trial.spaces[integral.source]
        if space.panels is None and space.size > 1 and trial.equation.domain.kind != "points":
            x = iterate.locals[max(0, integral.target)].values
            y = dict(enumerate(trial.system.unknowns[integral.source].points(*trial.nodes_of(integral.source)[1:])))
            y |= {at_y(state).value: values for state, values in trial.own_values(integral.source).items()}
            if _jumps(integral.kernel.source, {axis: np.ravel(values)[0] for axis, values in x.items()}, y):
                return True
    return False


def _findings(settled: Settled) -> list[Finding]:
    character, findings = settled.character, []
    if character.is_unstable:
        sentence = (
            f"This solution is unstable: under du/dt = F(u) - u a disturbance grows at the rate {character.growth:.3g}."
        )
        findings.append(Finding(Code.UNSTABLE, sentence))
    if character.is_critical:
        sentence = "The parameters are at a fold or a branch point, where an error is about the root of the residual."
        findings.append(Finding(Code.CRITICAL, sentence))
    if character.family.size:
        sentence = (
            "This solution is one of a family, as a symmetry makes. The errors are from the nearest of them, and a "
            "quantity that differs between them has this one's value."
        )
        findings.append(Finding(Code.ONE_OF_A_FAMILY, sentence))
    if not settled.first.any():
        findings.append(Finding(Code.TRIVIAL, "The solution is the trivial one, u = 0. A 'start' may find another."))
    if _has_unfollowed_jump(settled.iterate):
        sentence = (
            "A formula jumps where the solution passes a level, and the error does not hold what moving that jump "
            "does. Round it off, as with logistic(100*(...))."
        )
        findings.append(Finding(Code.MOVING_JUMP, sentence))
    return findings


def described(solution: Solution, settled: Settled) -> Solution:
    character = settled.character
    facts = {
        "stable": None if character.is_critical and not character.is_unstable else not character.is_unstable,
        "growth_rate": character.growth,
        "trivial": is_flat(settled.iterate)
        and (len(settled.first) > len(settled.operator.spaces) or not settled.first.any()),
        "family": bool(character.family.size),
    }
    return judge(replace(solution, character=facts), _findings(settled))
