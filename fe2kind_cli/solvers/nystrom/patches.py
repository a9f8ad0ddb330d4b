"""The error of nodes that all miss a patch of a formula, which no gap between them shows."""

from fe2kind_cli.equation.probing.patches import missed_patches
from fe2kind_cli.equation.probing.traits import place_text
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.solvers.verdict import Code, Finding

_SAFETY = 20.0  # a patch's size is only known roughly, and u may be far above its average there


def patch_error(discrete: Discrete, tolerance: float) -> tuple[float, list[Finding]]:
    """With a finding if that error is what misses the tolerance."""
    operator = discrete.operator
    nodes = {
        unknown.index: space.nodes for unknown, space in zip(operator.system.unknowns, operator.spaces, strict=True)
    }
    patches = missed_patches(operator.equation, nodes)
    if not patches:  # as nearly always, and then no condition number is needed
        return 0.0, []
    condition = 1.0 if discrete.resolvent is None else discrete.resolvent.condition
    factors = {"forcing": _SAFETY, "kernel": _SAFETY * condition}
    error = sum(factors[patch.formula] * patch.share for patch in patches)
    if error <= tolerance:
        return error, []
    patch = max(patches, key=lambda patch: patch.share)
    sentence = (
        f"The {patch.formula} differs on a small patch near {patch.side} = {place_text(patch.place.round(5))} in which "
        "no node lies, so the result leaves it out. Widen it, or write it as a smooth peak."
    )
    return error, [Finding(Code.UNSEEN_MASS, sentence)]
