"""Choose and build a back end. The choice rests on the job's size alone, so a run's numbers never depend on timing."""

import math

from fe2kind_cli.context import Context
from fe2kind_cli.equation.equation import Equation, per_equation
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.graph import variable
from fe2kind_cli.summation.base import Summation
from fe2kind_cli.summation.compiled import CompiledSums, pair_loop
from fe2kind_cli.summation.grid import compiled_transfer
from fe2kind_cli.summation.mesh import SIZES, MeshSums
from fe2kind_cli.summation.reference import NumpySums

_MESH_FROM = {1: 1000, 2: 25_000}  # particles
_COMPILE_FROM = 3e7  # pairs × dimensions over the whole run: about a second of NumPy


@per_equation
def _reference(equation: Equation) -> NumpySums:
    return NumpySums(equation.kernel)


def can_compile(equation: Equation) -> bool:
    return pair_loop(equation.kernel.expression, equation.dimension, True).loop is not None


def can_mesh(equation: Equation) -> bool:
    return equation.dimension in SIZES and (equation.dimension == 1 or can_compile(equation))


def _direct_name(equation: Equation, particles: int, passes: int) -> str:
    return (
        "compiled" if particles**2 * passes * equation.dimension > _COMPILE_FROM and can_compile(equation) else "numpy"
    )


def check(name: str, equation: Equation) -> None:
    """Raises InputError if the named back end cannot serve this equation."""
    if name == "compiled" and not can_compile(equation):
        raise InputError("this kernel has a part with no compiled form. Use 'auto'.", ("solver", "summation"))
    if name == "mesh" and not can_mesh(equation):
        raise InputError("the mesh serves one dimension, and formulas in two. Use 'auto'.", ("solver", "summation"))


def choose(name: str, equation: Equation, particles: int, passes: int) -> str:
    """The back end that `name` stands for."""
    if name != "auto":
        return name
    # In one dimension the mesh finds out for itself, at little cost, whether a kernel is smooth enough.
    if (
        particles >= _MESH_FROM.get(equation.dimension, math.inf)
        and can_mesh(equation)
        and (equation.dimension == 1 or not traits(equation).rough)
    ):
        return "mesh"
    return _direct_name(equation, particles, passes)


def build(name: str, equation: Equation, particles: int, passes: int, with_pull: bool, context: Context) -> Summation:
    kernel, d, reference = equation.kernel, equation.dimension, _reference(equation)
    name = choose(name, equation, particles, passes)
    if name == "numpy":
        return reference
    if name == "compiled":
        with context.compiling():
            pair_loop(kernel.expression, d, with_pull).compile()
        return CompiledSums(kernel, reference, context.threads)
    with context.compiling():
        compiled_transfer()
        for part in (kernel, kernel.transposed)[: 1 + with_pull] if d > 1 else ():
            pair_loop(part.expression * variable("y", d), d, False).compile()

    def direct() -> Summation:
        return build(_direct_name(equation, particles, passes), equation, particles, passes, with_pull, context)

    return MeshSums(kernel, reference, direct, context.threads)
