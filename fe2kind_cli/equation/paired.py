"""The eigenproblem whose eigenvalues are another's singular values.

If Kv = σu and K*u = σv, then (u, v) is an eigenfunction of the Hermitian system [[0, K], [K*, 0]], with the eigenvalue
σ. Unlike K*K this needs no second integral, and does not square the small values into rounding.
"""

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domains.states import State, States
from fe2kind_cli.equation.equation import Equation, per_equation
from fe2kind_cli.equation.joined import Joined
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.system import blocks_of
from fe2kind_cli.formula.complexes import conjugate

TO_UNIT_NORM = 2**0.5  # u and v share the pair's unit norm equally


def _adjoint(block: Kernel) -> Kernel:
    turned = block.transposed
    return Kernel(conjugate(turned.source), block.dimension, turned.hints) if block.is_complex else turned


@per_equation
def paired(equation: Equation) -> Equation:
    """Its states are the equation's own, for the functions of x, and then a copy of each for the functions of y."""
    own = list(equation.system.domain.states)
    domain, count = States.of([*own, *(State(f"left_{name}", box) for name, box in own)]), len(own)
    blocks = blocks_of(equation.kernel, 2)
    forward = {(target, count + source): block for (target, source), block in blocks.items()}
    backward = {(source, target): _adjoint(block) for (target, source), block in forward.items()}
    kernel = Joined(dict([*forward.items(), *backward.items()]), domain.dimension)
    return Equation(kernel, domain, modes=equation.modes, normalize="l2", spectrum="largest-real", pair_of=equation)


def in_pair(equation: Equation, points: Floats, is_left: bool) -> Floats:
    """Points (d, n) of an equation's domain as points of its pair's, on one side."""
    domain = equation.system.domain
    states = points[-1] if domain.named else np.zeros(points.shape[1])
    return np.vstack([points[: len(points) - domain.named], states + is_left * len(domain.states)])
